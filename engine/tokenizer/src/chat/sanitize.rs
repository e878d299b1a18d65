//! Which added tokens in a rendered chat were spelled by the caller, and not by the template.
//!
//! The text must stay as it is, and a template may trim, split or escape a caller's strings. So the
//! chat is rendered a second time, with a mark on each side of every token that those strings
//! spell. Both texts hold the same tokens in the same order, and the marks tell which are whose.
//! If the marks change what the template does, nothing is guessed: the chat is refused.

use std::ops::Range;

use aho_corasick::Match;
use lengthmax_template::{Chat, Error, is_space};

use super::controls::Controls;
use super::marks::{Mark, Marker, Marking, TemplateAnalysis};

/// The places in `text`, which `render` made of `chat`, where the caller has spelled a token.
pub fn find_plain(
    chat: &Chat,
    text: &str,
    controls: &Controls,
    analysis: &TemplateAnalysis,
    render: impl Fn(&Chat) -> Result<String, Error>,
) -> Result<Vec<Range<usize>>, Error> {
    for marking in [Marking::Full, Marking::NotAtEdges, Marking::NotAroundThoughts] {
        let mut marker = Marker::new(controls, analysis, marking);
        let Some(marked_chat) = marker.mark_chat(chat)? else { return Ok(Vec::new()) };
        let (twin, marks) = match render(&marked_chat) {
            Ok(marked) => marker.take_marks(&marked),
            Err(Error::Invalid(_)) => continue,
            Err(over_limit) => return Err(over_limit),
        };
        if !are_alike(text, &twin, controls) {
            continue;
        }
        // A template may split a string at a token, and then write that token itself. One of the
        // caller's marks is then left beside the template's token, so such a token needs both marks
        // to count as the caller's. Not under `NotAtEdges`, which may have written only one.
        let is_callers = |found: &Match| {
            let is_rewritten = analysis.splits_at(&twin[found.range()]);
            is_marked(found, &marks, is_rewritten && marking != Marking::NotAtEdges)
        };
        let pairs = controls.find(text).zip(controls.find(&twin));
        return Ok(pairs.filter(|(_, twin)| is_callers(twin)).map(|(it, _)| it.range()).collect());
    }
    Err(Error::Invalid(
        "the chat cannot be sanitized, because the template acts on a control token that one of \
         its strings spells: remove that token"
            .into(),
    ))
}

/// Whether two texts have the same tokens and differ only in white space, which a mark may keep a
/// template from trimming.
fn are_alike(text: &str, twin: &str, controls: &Controls) -> bool {
    let visible = |text| str::chars(text).filter(|&it| !is_space(it));
    let tokens = |text| controls.find(text).map(|found| found.pattern());
    text == twin || visible(text).eq(visible(twin)) && tokens(text).eq(tokens(twin))
}

/// Whether the token that was `found` is the caller's, given the `marks` with their offsets. It is
/// if a mark lies inside it, or if it has its own `Opens` before it or its own `Closes` after it.
/// With `needs_both`, one of those two is not enough.
fn is_marked(found: &Match, marks: &[(usize, Mark)], needs_both: bool) -> bool {
    let (start, end, pattern) = (found.start(), found.end(), found.pattern().as_usize());
    let from = marks.partition_point(|&(at, _)| at < start);
    let near = &marks[from..marks.partition_point(|&(at, _)| at <= end)];
    let is_opened = near.contains(&(start, Mark::Opens(pattern)));
    let is_closed = near.contains(&(end, Mark::Closes(pattern)));
    let is_beside = if needs_both { is_opened && is_closed } else { is_opened || is_closed };
    is_beside || near.iter().any(|&(at, _)| start < at && at < end)
}
