"""The RPCs that list, move and delete vocabularies."""

import asyncio

from google.protobuf.timestamp_pb2 import Timestamp

from lengthmax.errors import InputError
from lengthmax.server.store import DEFAULT_NAME, Catalog, Store
from lengthmax.v1 import vocabulary_pb2 as pb


class VocabularyHandlers:
    """A change is served by this worker before it is answered, and by the others within a poll."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def ListVocabularies(
        self, request: pb.ListVocabulariesRequest
    ) -> pb.ListVocabulariesResponse:
        await self._store.refresh()
        catalog = self._store.catalog
        return pb.ListVocabulariesResponse(
            vocabularies=vocabulary_messages(catalog),
            names=[_name_message(catalog, name) for name in sorted(catalog.names)],
        )

    async def DownloadVocabulary(
        self, request: pb.DownloadVocabularyRequest
    ) -> pb.DownloadVocabularyResponse:
        # From memory, so that a worker which has it loaded can supply the repair for a bad file.
        await self._store.refresh()
        tokenizer = await self._store.resolve(request.vocabulary)
        data = await asyncio.to_thread(tokenizer.to_bytes)
        return pb.DownloadVocabularyResponse(data=data, vocabulary_id=tokenizer.id)

    async def UploadVocabulary(
        self, request: pb.UploadVocabularyRequest
    ) -> pb.UploadVocabularyResponse:
        id, catalog = await self._store.upload(request.data, request.name)
        return pb.UploadVocabularyResponse(vocabulary=_vocabulary_message(catalog, id))

    async def ActivateVocabulary(
        self, request: pb.ActivateVocabularyRequest
    ) -> pb.ActivateVocabularyResponse:
        if not request.vocabulary:
            raise InputError("say which vocabulary to activate")
        name = request.name or DEFAULT_NAME
        catalog = await self._store.activate(request.vocabulary, name)
        return pb.ActivateVocabularyResponse(name=_name_message(catalog, name))

    async def DeleteVocabulary(
        self, request: pb.DeleteVocabularyRequest
    ) -> pb.DeleteVocabularyResponse:
        await self._store.delete(request.vocabulary)
        return pb.DeleteVocabularyResponse()


def vocabulary_messages(catalog: Catalog) -> list[pb.Vocabulary]:
    return [_vocabulary_message(catalog, id) for id in catalog.vocabularies]


def timestamp(seconds: float | None) -> Timestamp | None:
    if seconds is None:
        return None
    return Timestamp(seconds=int(seconds), nanos=int(seconds % 1 * 1e9))


def _vocabulary_message(catalog: Catalog, id: str) -> pb.Vocabulary:
    entry = catalog.vocabularies[id]
    return pb.Vocabulary(
        id=id,
        names=catalog.names_of(id),
        vocab_size=entry.vocab_size,
        kind=entry.kind,
        rule=entry.rule,
        file_bytes=entry.file_bytes,
        create_time=timestamp(entry.created),
        origin=entry.origin,
        job_id=entry.job_id,
        has_chat_template=entry.has_chat_template,
    )


def _name_message(catalog: Catalog, name: str) -> pb.VocabularyName:
    pointer = catalog.names[name]
    return pb.VocabularyName(
        name=name,
        vocabulary_id=pointer.id,
        previous_vocabulary_id=catalog.previous_id(name),
        update_time=timestamp(pointer.updated),
    )
