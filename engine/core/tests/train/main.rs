//! Each step of the trainer against its naive version.

mod naive;
#[allow(dead_code)]
#[path = "../oracle/mod.rs"]
mod oracle;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fastrand::Rng;
use lengthmax_core::Rule;
use lengthmax_core::train::Role::{Candidate, Fixed, Token};
use lengthmax_core::train::{
    Base, Constraints, DocumentFrequencies, Growth, Joins, LengthUnit, Marker, Role, Sample,
    Scores, Search, Segmentation, StopSignal, StringSet, Totals, Word, WorkingVocabulary,
    best_strings, exchange, find_candidates, grow, mark_phrase, pack, restore,
};
use naive::Strings;

const BYTES: usize = 256;

/// Few letters make strings overlap.
fn text(rng: &mut Rng, letters: std::ops::RangeInclusive<usize>) -> Vec<u8> {
    let len = rng.usize(letters);
    (0..len).flat_map(|_| ["a", "b", " ", "é"][rng.usize(..4)].bytes()).collect()
}

fn packed(documents: &[Vec<u8>]) -> Vec<u8> {
    let mut packed = Vec::new();
    documents.iter().for_each(|text| pack(text, true, &mut packed));
    packed
}

fn sample(documents: &[Vec<u8>]) -> Sample {
    let mut sample = Sample::default();
    sample.push(&packed(documents));
    sample
}

fn search(batch_size: usize) -> Search {
    let constraints = Constraints {
        max_bytes: 64,
        word_separated: false,
        whole_words: false,
        split_endings: false,
        split_digits: false,
        joins: Joins::default(),
        reserved: Vec::new(),
        base: None,
    };
    Search { constraints, scoreboard_size: 100_000, batch_size }
}

struct Case {
    strings: Vec<Vec<u8>>,
    roles: Vec<Role>,
    documents: Vec<Vec<u8>>,
}

impl Case {
    fn random(seed: u64) -> Self {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let distinct: Strings = (0..rng.usize(..40)).map(|_| text(rng, 2..=6)).collect();
        let mut strings = Vec::from_iter(distinct);
        rng.shuffle(&mut strings);
        let roles = strings.iter().map(|_| if rng.bool() { Token } else { Candidate }).collect();
        let documents = (0..rng.usize(1..5)).map(|_| text(rng, 1..=120)).collect();
        Self { strings, roles, documents }
    }

    fn of(strings: &[(&str, Role)], documents: &[&str]) -> Self {
        let (strings, roles) = strings.iter().map(|&(it, role)| (Vec::from(it), role)).unzip();
        Self { strings, roles, documents: documents.iter().map(|&it| it.into()).collect() }
    }

    fn vocabulary(&self) -> WorkingVocabulary {
        WorkingVocabulary::new(StringSet::new(&self.strings).unwrap().into(), &self.roles).unwrap()
    }

    fn tokens(&self) -> Strings {
        let strings = self.strings.iter().zip(&self.roles);
        strings.filter(|(_, role)| **role != Candidate).map(|(it, _)| it.clone()).collect()
    }

    fn scores(&self, rule: Rule) -> Scores {
        let mut scores = Scores::default();
        scores.measure(&self.vocabulary(), Segmentation::Rule(rule), &packed(&self.documents));
        scores
    }
}

#[test]
fn the_scanner_finds_the_longest_string_at_every_position() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let mut text = text(rng, 0..=3000);
        text.extend((0..rng.usize(..50)).map(|_| rng.u8(..0xFE)));
        // Parts of the text itself, so that long ones match too, across the ends of lanes.
        let part = |_| {
            let (start, most) = (rng.usize(..=text.len()), [4, 12, 255][rng.usize(..3)]);
            text[start..text.len().min(start + rng.usize(2..=most))].to_vec()
        };
        let strings: Strings = (0..200).map(part).filter(|string| string.len() > 1).collect();
        let strings = Vec::from_iter(strings);
        let mut found = Vec::new();
        StringSet::new(&strings).unwrap().scan(&text, &mut found);
        for (at, &longest) in found.iter().enumerate() {
            let matches = strings.iter().zip(BYTES..).filter(|(it, _)| text[at..].starts_with(it));
            let expected = matches.max_by_key(|(string, _)| string.len()).map(|(_, index)| index);
            assert_eq!(longest as usize, expected.unwrap_or(text[at].into()), "seed {seed}");
        }
        assert_eq!(found.len(), text.len());
    }
}

#[test]
fn growing_chooses_the_same_tokens_in_the_same_order() {
    for (seed, length_unit) in (0..6).zip([LengthUnit::Symbols, LengthUnit::Bytes].repeat(3)) {
        let rng = &mut Rng::with_seed(seed);
        let words: Vec<_> = (0..90).map(|_| text(rng, 2..=9)).collect();
        let mut sentence = || (0..120).flat_map(|_| rng.choice(&words).unwrap().clone()).collect();
        let documents = [sentence(), sentence(), sentence(), vec![b'a'; 41], "🙂 🙂".into()];
        let growth = Growth { wanted: 100, word_starts: 0, length_unit, min_documents: 1 };
        let (none, stop) = (Case::of(&[], &[]).vocabulary(), StopSignal::default());
        let grown = grow(&sample(&documents), &none, growth, &search(1 << 20), &stop).unwrap();
        assert!(grown.tokens.len() > 85, "one count gives at most 85");
        assert_eq!(grown.tokens, naive::grow(&documents, 100, length_unit), "seed {seed}");
    }
}

#[test]
fn every_candidate_is_found_and_the_best_come_first() {
    for case in (0..100).map(Case::random) {
        let (rule, stop) = (Segmentation::Rule(Rule::Longest), StopSignal::default());
        let (sample, vocabulary) = (sample(&case.documents), case.vocabulary());
        let found = find_candidates(&sample, &vocabulary, rule, &search(1 << 20), &stop).unwrap();
        let savings = naive::candidate_savings(&case.documents, &case.tokens());
        assert_eq!(found.len(), savings.len());
        assert!(found.is_sorted_by_key(|candidate| Reverse(savings[candidate])));
    }
}

#[test]
fn scores_under_a_greedy_rule() {
    for (case, rule) in (0..200).map(Case::random).zip([Rule::Longest, Rule::Words].repeat(100)) {
        let (scores, tokens) = (case.scores(rule), case.tokens());
        for (string, &totals) in case.strings.iter().zip(&scores.totals[BYTES..]) {
            assert_eq!(totals, naive::totals(&case.documents, &tokens, string, rule));
        }
        let needed = case.documents.iter().map(|text| naive::tokens_needed(text, &tokens, rule));
        assert_eq!(scores.tokens as i64, needed.sum::<i64>());
        let text = String::from_utf8(case.documents.concat()).unwrap();
        assert_eq!(scores.characters as usize, text.chars().count());
    }
}

#[test]
fn under_fewest_a_string_saves_the_difference_that_it_makes() {
    for mut case in (0..400).map(Case::random) {
        let text = case.documents[0][..case.documents[0].len().min(24)].to_vec();
        case.documents = vec![text.clone()];
        let needed = |tokens: &Strings| naive::tokens_needed(&text, tokens, Rule::Fewest);
        let scores = case.scores(Rule::Fewest);
        assert_eq!(scores.tokens as i64, needed(&case.tokens()));
        for (string, totals) in case.strings.iter().zip(&scores.totals[BYTES..]) {
            if text.windows(string.len()).filter(|it| it == string).count() > 1 {
                continue; // Its places would affect each other.
            }
            let (mut with, mut without) = (case.tokens(), case.tokens());
            with.insert(string.clone());
            without.remove(string);
            let difference = needed(&without) - needed(&with);
            // Only parses within one token of the best are explored, so a large difference may be
            // too large for a token, whose detour is missed, and too small for a candidate.
            let is_exact = if case.tokens().contains(string) {
                assert!(totals.saved >= difference);
                difference < 2
            } else {
                assert!(totals.saved <= difference);
                let start = text.windows(string.len()).position(|it| it == string).unwrap_or(0);
                let parts = [&text[..start], &text[start..]];
                let through = parts.map(|it| naive::tokens_needed(it, &without, Rule::Fewest));
                through[0] + through[1] <= needed(&without) + 1
            };
            assert!(totals.saved == difference || !is_exact);
        }
    }
}

#[test]
fn the_scores_of_blocks_add_up_to_those_of_the_whole() {
    for (seed, rule) in (0..).zip(Rule::ALL) {
        let mut case = Case::random(seed + 1);
        let rng = &mut Rng::with_seed(seed);
        // Enough for several windows, and for documents of several pieces.
        case.documents = [90_000, 5, 40_000, 200, 70_000].map(|len| text(rng, len..=len)).into();
        let whole = case.scores(rule);
        let mut sum = Scores::default();
        for document in std::mem::take(&mut case.documents) {
            case.documents = vec![document];
            sum.merge(&Scores::unpack(&case.scores(rule).pack()).unwrap());
        }
        assert_eq!(sum, whole);
    }
}

#[test]
fn document_frequencies() {
    for case in (0..100).map(Case::random) {
        let set = StringSet::new(&case.strings).unwrap();
        let mut frequencies = DocumentFrequencies::new(&set);
        // Each document comes as two copies of its text, in two blocks.
        for (text, ends) in case.documents.iter().flat_map(|text| [(text, false), (text, true)]) {
            let mut block = Vec::new();
            pack(text, ends, &mut block);
            frequencies.add(&set, &block);
        }
        for (string, &count) in case.strings.iter().zip(frequencies.counts()) {
            let holds = |text: &&Vec<u8>| text.windows(string.len()).any(|it| it == string);
            assert_eq!(count as usize, case.documents.iter().filter(holds).count());
        }
    }
}

/// Strings of which none starts with another, and made-up scores for them.
fn unrelated_strings(rng: &mut Rng) -> (Case, Scores) {
    let strings: Vec<Vec<u8>> = (0..40).map(|number| format!("{number:02}").into()).collect();
    let roles = strings.iter().map(|_| [Candidate, Token, Fixed][rng.usize(..3)]).collect();
    let random =
        |_| Totals { saved: rng.i64(-9..999), squares: rng.u64(..99_999), count: rng.u64(..9) };
    let scores = Scores { totals: (0..BYTES + 40).map(random).collect(), ..Scores::default() };
    (Case { strings, roles, documents: Vec::new() }, scores)
}

#[test]
fn an_exchange_keeps_the_best_tokens_and_adds_the_best_candidates() {
    for rng in &mut Vec::from_iter((0..200).map(Rng::with_seed)) {
        let ((case, scores), keep, fill) =
            (unrelated_strings(rng), rng.usize(..20), rng.usize(..30));
        let totals = &scores.totals[BYTES..];
        let best = |role, is_fit: fn(Totals) -> bool| {
            let mut all = Vec::from_iter((0..40).filter(|&at| case.roles[at] == role));
            all.retain(|&at| is_fit(totals[at]));
            all.sort_by_key(|&at| Reverse((naive::score(totals[at]), totals[at].count)));
            all
        };
        let mut tokens = best(Token, |it| it.count > 0);
        tokens.truncate(keep);
        let added = best(Candidate, |it| it.count > 1 && it.saved > 0);
        tokens.extend(added.into_iter().take(fill.saturating_sub(tokens.len())));

        let roles = exchange(&case.vocabulary(), &scores, keep, fill);
        for (at, &role) in roles.iter().enumerate() {
            let learned = if tokens.contains(&at) { Token } else { Candidate };
            assert_eq!(role, if case.roles[at] == Fixed { Fixed } else { learned });
        }

        let carried = best_strings(&roles, &scores, 3);
        let order = |&at: &usize| match roles[at] {
            Fixed => (0, 0),
            Token => (1, -(totals[at].count as i64)),
            Candidate => (2, -naive::score(totals[at])),
        };
        let mut expected = Vec::from_iter(0..40);
        expected.sort_by_key(order);
        expected.truncate(roles.iter().filter(|&&role| role != Candidate).count() + 3);
        assert_eq!(carried, expected);
    }
}

#[test]
fn a_token_never_leaves_together_with_its_fallback() {
    let strings =
        [("abc", Token), ("abcd", Token), ("xy", Token), ("unused", Token), ("a!", Fixed)];
    let case = Case::of(&strings, &[&["abc", "abcd"][..], &["xy"; 50]].concat());
    let roles = exchange(&case.vocabulary(), &case.scores(Rule::Longest), 1, 1);
    assert_eq!(roles, [Token, Candidate, Candidate, Candidate, Fixed]);
}

#[test]
fn restoring_swaps_the_candidates_that_save_most_for_the_tokens_that_save_least() {
    for rng in &mut Vec::from_iter((0..200).map(Rng::with_seed)) {
        let (case, scores) = unrelated_strings(rng);
        let totals = &scores.totals[BYTES..];
        let with = |role| {
            let mut all = Vec::from_iter((0..40).filter(|&at| case.roles[at] == role));
            all.sort_by_key(|&at| Reverse((naive::score(totals[at]), totals[at].count)));
            all
        };
        let (mut tokens, mut candidates) = (with(Token), with(Candidate));
        tokens.sort_by_key(|&at| totals[at].saved);
        candidates.sort_by_key(|&at| Reverse(totals[at].saved));
        let mut expected = case.roles.clone();
        for (token, candidate) in tokens.into_iter().zip(candidates) {
            if totals[candidate].saved > totals[token].saved.max(0) {
                (expected[token], expected[candidate]) = (Candidate, Fixed);
            }
        }
        assert_eq!(restore(&case.vocabulary(), &scores, 0, i64::MAX), expected);
    }
}

#[test]
fn with_no_excess_only_a_great_loss_is_restored_and_vacancies_take_unused_strings() {
    let strings = [("ab", Token), ("cd", Token), ("0000", Candidate), ("xy", Candidate)];
    let strings = [&strings[..], &[("unused", Candidate)]].concat();
    let case = Case::of(&strings, &[&["ab 0000"; 9][..], &["ab cd", "cd xy xy xy"]].concat());
    let (vocabulary, scores) = (case.vocabulary(), case.scores(Rule::Longest));
    assert_eq!(
        restore(&vocabulary, &scores, 0, 0),
        [Token, Candidate, Fixed, Candidate, Candidate]
    );
    assert_eq!(restore(&vocabulary, &scores, 2, 0), [Token, Token, Fixed, Candidate, Fixed]);
}

/// A word is a space and what follows it, and costs a token for every two bytes.
struct TwoBytesAToken;

impl Base for TwoBytesAToken {
    fn words(&self, text: &str) -> lengthmax_core::Result<Vec<Word>> {
        let words = text.as_bytes().chunk_by(|_, &next| next != b' ');
        let word = |it: &[u8]| Word {
            text: String::from_utf8(it.into()).ok(),
            tokens: it.len().div_ceil(2),
        };
        Ok(words.map(word).collect())
    }

    fn words_of_phrase(&self, text: &str) -> Option<Vec<Word>> {
        self.words(text).ok()
    }
}

#[test]
fn marked_text_needs_the_tokens_that_its_phrases_and_other_words_do() {
    for mut case in (0..200).map(Case::random) {
        let words_of = |text: &[u8]| TwoBytesAToken.words(str::from_utf8(text).unwrap()).unwrap();
        let phrases: BTreeMap<_, _> =
            case.tokens().into_iter().map(|it| (it.clone(), words_of(&it))).collect();
        let (mut rest, mut expected) = (&words_of(&case.documents[0])[..], 0);
        while let [word, ..] = rest {
            let matches = phrases.values().filter(|words| rest.starts_with(words));
            let longest = matches.map(Vec::len).max();
            expected += longest.map_or(word.tokens, |_| 1);
            rest = &rest[longest.unwrap_or(1)..];
        }

        let mark = |it: &Vec<u8>| mark_phrase(&TwoBytesAToken, str::from_utf8(it).unwrap());
        case.strings = case.strings.iter().map(|it| mark(it).unwrap()).collect();
        let constraints = search(0).constraints;
        let mut marker = Marker::new(&TwoBytesAToken, &constraints);
        marker.push(str::from_utf8(&case.documents[0]).unwrap(), true).unwrap();
        let mut scores = Scores::default();
        scores.measure(&case.vocabulary(), Segmentation::Phrases, &marker.finish());
        assert_eq!(scores.tokens as usize, expected);
    }
}
