//! The trainer's scanner beside daachorse: the longest string at every position of a text.

use daachorse::DoubleArrayAhoCorasick;
use lengthmax_core::Vocabulary;
use lengthmax_core::train::StringSet;

use crate::{ROUNDS, Result, timed};

/// As much as the trainer scans at a time.
const WINDOW: usize = 40_000;

/// Prints each one's name, MB/s and milliseconds to build.
pub fn compare(vocabulary: &Vocabulary, text: &[u8]) -> Result<()> {
    let learned: Vec<&[u8]> = vocabulary.learned().map(|(_, token)| token).collect();
    let bytes = (0..=u8::MAX).map(|byte| vec![byte]);
    let reversed = learned.iter().map(|token| token.iter().rev().copied().collect());
    let patterns: Vec<Vec<u8>> = bytes.chain(reversed).collect();

    let (ours, our_build) = timed(|| StringSet::new(&learned));
    let (theirs, their_build) = timed(|| DoubleArrayAhoCorasick::<u32>::new(&patterns));
    let (ours, theirs) = (ours?, theirs.map_err(|error| error.to_string())?);

    let (mut found, mut expected) = (Vec::new(), Vec::new());
    let mut best = [f64::INFINITY; 2];
    for _ in 0..ROUNDS {
        let mut seconds = [0.0; 2];
        for window in text.chunks(WINDOW) {
            seconds[0] += timed(|| ours.scan(window, &mut found)).1;
            seconds[1] += timed(|| {
                // Every byte is a pattern, so there is one match for each position.
                let backwards = window.iter().rev().copied();
                let matches = theirs.find_overlapping_no_suffix_iter_from_iter(backwards);
                expected.clear();
                expected.extend(matches.map(|it| it.value()));
            })
            .1;
            if !found.iter().rev().eq(&expected) {
                return Err("the scanner disagrees with daachorse".into());
            }
        }
        best = [0, 1].map(|at| best[at].min(seconds[at]));
    }
    let rows = [("lengthmax", best[0], our_build), ("daachorse", best[1], their_build)];
    for (name, seconds, build) in rows {
        println!("{name}\t{}\t{}", text.len() as f64 / seconds / 1e6, build * 1e3);
    }
    Ok(())
}
