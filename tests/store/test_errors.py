import logging

from grpc import StatusCode

from lengthmax import client
from lengthmax.server.statuses import status_of
from lengthmax.server.store import errors


def test_no_error_shares_its_name_with_one_of_the_clients():
    ours = {
        name
        for name, kind in vars(errors).items()
        if isinstance(kind, type) and kind.__module__ == errors.__name__
    }
    assert ours
    assert not ours.intersection(client.__all__)


def test_a_newer_format_is_a_failed_precondition():
    status = status_of(errors.NewerFormatError("upgrade"), logging.getLogger(__name__))
    assert status == (StatusCode.FAILED_PRECONDITION, "upgrade")
