//! Where a request's work is done, and that its reply is held to the limit.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use lengthmax_core::{Rule, Vocabulary};
use lengthmax_tokenizer::Tokenizer;
use prost::Message;
use serde_json::json;

use super::work::Halt;
use super::*;
use crate::gate::{Account, Gate};
use crate::proto::lengthmax::*;
use crate::proto::tei as tei_pb;
use crate::vocabularies::Served;
use crate::vocabularies::costs::{Cost, MOST_INLINE};
use crate::{Counters, Reason, Settings};

const LONG_TOKEN: u32 = 259;
const UNKNOWN: u32 = 1_000_000;

type Case = (NewHandler, Vec<u8>);

fn served(vocabulary: lengthmax_core::Result<Vocabulary>) -> Arc<Served> {
    Arc::new(Served::new(Arc::new(Tokenizer::from_vocabulary(vocabulary.unwrap()).unwrap())))
}

static BUNDLED: LazyLock<Arc<Served>> = LazyLock::new(|| {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../../service/lengthmax/data/default.json");
    served(Vocabulary::from_json(&std::fs::read(file).unwrap()))
});
static LONG: LazyLock<Arc<Served>> = LazyLock::new(|| {
    served(Vocabulary::new(["a".repeat(254) + "b"], &["c".repeat(254) + "d"], Rule::Longest))
});
static FEWEST: LazyLock<Arc<Served>> =
    LazyLock::new(|| served(Vocabulary::new((2..65).map(|n| "-".repeat(n)), &[], Rule::Fewest)));

fn attempt(served: &Arc<Served>, case: Case, allowance: Cost, max_reply_bytes: usize) -> Outcome {
    let settings = Settings { max_reply_bytes, ..Settings::for_tests() };
    let gate = Gate::new(settings, Counters::new(1).unwrap().row(0).unwrap());
    let (gate, served) = (gate.unwrap(), Some(served.clone()));
    let mut work = Work { gate, account: &Account::new(gate), reference: "", served, allowance };
    case.0().answer(case.1.into(), &mut work, &mut Vec::new())
}

fn with(change: impl FnOnce(&mut EncodeOptions)) -> Option<EncodeOptions> {
    let mut options = EncodeOptions::default();
    change(&mut options);
    Some(options)
}

fn windows(max_tokens: u32, overlap: u32) -> Option<EncodeOptions> {
    with(|options| options.windows = Some(Windowing { max_tokens, overlap }))
}

fn encode(text: &str, times: usize, options: Option<EncodeOptions>) -> Case {
    let request = EncodeRequest { text: text.repeat(times).into(), options, ..Default::default() };
    (new::<Encode>, request.encode_to_vec())
}

fn segments(count: usize, ids: &[u32], options: Option<EncodeOptions>) -> Case {
    let segment =
        |_| Segment { content: Some(SegmentContent::Ids(TokenIds { ids: ids.to_vec() })) };
    let segments = (0..count).map(segment).collect();
    (new::<Encode>, EncodeRequest { segments, options, ..Default::default() }.encode_to_vec())
}

fn batch(text: &str, count: usize, options: Option<EncodeOptions>) -> Case {
    let texts = vec![Bytes::from(text.to_owned()); count];
    (
        new::<EncodeBatch>,
        EncodeBatchRequest { texts, options, ..Default::default() }.encode_to_vec(),
    )
}

fn decode(id: u32, count: usize) -> Case {
    let request = DecodeRequest { ids: vec![id; count], skip_unknown: true, ..Default::default() };
    (new::<Decode>, request.encode_to_vec())
}

fn stream(ids: Vec<u32>, prompt_ids: Vec<u32>, stop: Vec<String>) -> Case {
    let request = DecodeStreamRequest { ids, prompt_ids, stop, ..Default::default() };
    (new::<DecodeStream>, request.encode_to_vec())
}

fn tei_tokenize(inputs: String) -> Case {
    (new::<tei::Tokenize>, tei_pb::EncodeRequest { inputs, ..Default::default() }.encode_to_vec())
}

fn tei_decode(id: u32, count: usize) -> Case {
    let request = tei_pb::DecodeRequest { ids: vec![id; count], ..Default::default() };
    (new::<tei::Decode>, request.encode_to_vec())
}

fn vllm_tokenize(prompt: String) -> Case {
    (new::<vllm::Tokenize>, json!({"prompt": prompt, "return_token_strs": true}).to_string().into())
}

fn vllm_detokenize(id: u32, count: usize) -> Case {
    (new::<vllm::Detokenize>, json!({"tokens": vec![id; count]}).to_string().into())
}

#[test]
fn a_costly_request_is_left_to_another_thread() {
    let many_stops = (0..64).map(|n| format!("a{}{n}", "b".repeat(1000))).collect();
    let many_names = with(|it| it.allowed_special = vec!["<eot>".into(); 5000]);
    for (name, served, case) in [
        ("a large text", &BUNDLED, encode("word ", 600_000, None)),
        ("completions", &BUNDLED, batch(" ", 63, with(|it| it.completions = true))),
        ("many offsets", &BUNDLED, batch("é", 3000, with(|it| it.offsets = 2))),
        ("stable prefixes", &LONG, batch(&"a".repeat(254), 12, with(|it| it.stable_prefix = true))),
        ("small windows", &BUNDLED, encode("\x01", 3000, windows(1, 0))),
        ("overlap", &BUNDLED, encode("\x01", 1000, windows(500, 499))),
        ("near misses", &LONG, encode("a", 10_000, None)),
        ("near misses in a batch", &LONG, batch(&"a".repeat(1000), 10, None)),
        (
            "near misses of a special",
            &LONG,
            encode("c", 2000, with(|it| it.allow_all_special = true)),
        ),
        ("many special tokens named", &BUNDLED, encode("a", 1, many_names)),
        ("the fewest rule", &FEWEST, encode("-", 10_000, None)),
        ("many segments", &BUNDLED, segments(12_000, &[1], None)),
        ("long ready ids", &LONG, segments(1, &[LONG_TOKEN; 2000], with(|it| it.pieces = true))),
        ("long tokens", &LONG, decode(LONG_TOKEN, 10_000)),
        ("unknown ids", &BUNDLED, decode(UNKNOWN, 20_000)),
        ("a long prompt", &LONG, stream(vec![], vec![LONG_TOKEN; 10_000], vec![])),
        ("long tokens on a stream", &LONG, stream(vec![LONG_TOKEN; 10_000], vec![], vec![])),
        ("many stop strings", &LONG, stream(vec![97; 120], vec![], many_stops)),
        ("TEI, four tokens a character", &BUNDLED, tei_tokenize("🙂".repeat(10_000))),
        ("TEI, long tokens", &LONG, tei_decode(LONG_TOKEN, 10_000)),
        ("vLLM, strings", &BUNDLED, vllm_tokenize("🙂".repeat(10_000))),
        ("vLLM, long tokens", &LONG, vllm_detokenize(LONG_TOKEN, 2000)),
    ] {
        let outcome = attempt(served, case.clone(), MOST_INLINE, usize::MAX);
        assert!(matches!(outcome, Err(Halt::Costly)), "{name}: {outcome:?}");
        assert!(attempt(served, case, Cost::MAX, usize::MAX).is_ok(), "{name}");
    }
}

#[test]
fn an_everyday_request_stays_on_the_listeners_thread() {
    let prompt = "As a matter of fact, it is one of the best. ".repeat(24);
    let details = with(|it| (it.offsets, it.pieces, it.allow_all_special) = (2, true, true));
    let stops = vec!["\n\n".into(), "<|end|>".into()];
    for (name, case) in [
        ("a long prompt", encode(&prompt, 64, None)),
        ("a batch", batch(&prompt, 64, None)),
        ("details", encode(&prompt, 1, details)),
        ("windows", encode(&prompt, 1, windows(512, 64))),
        ("a stable prefix", encode(&prompt, 1, with(|it| it.stable_prefix = true))),
        ("a chat", segments(8, &[300; 500], None)),
        ("decoding", decode(300, 8000)),
        ("a stream", stream(vec![97], vec![300; 4000], stops)),
        ("TEI", tei_tokenize(prompt.clone())),
        ("vLLM", vllm_tokenize(prompt.repeat(4))),
    ] {
        let outcome = attempt(&BUNDLED, case, MOST_INLINE, usize::MAX);
        assert!(outcome.is_ok(), "{name}: {outcome:?}");
    }
}

#[test]
fn a_reply_that_outgrows_its_text_is_held_to_the_limit() {
    for case in [
        batch(" ", 63, with(|it| it.completions = true)),
        decode(0xFF, 5000),
        stream(vec![0xFF; 5000], vec![], vec![]),
        tei_decode(0xFF, 5000),
        vllm_detokenize(1, 5000),
    ] {
        let outcome = attempt(&BUNDLED, case, Cost::MAX, 10_000);
        let limit = Some(Reason::MaxReplyBytes);
        assert!(
            matches!(&outcome, Err(Halt::Failed(status)) if status.reason == limit),
            "{outcome:?}"
        );
    }
}
