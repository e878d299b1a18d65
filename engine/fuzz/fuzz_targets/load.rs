//! Any bytes, and any change to a sound file, either fail to load or give a working vocabulary.

#![no_main]

use lengthmax_core::{Encoder, Rule, Vocabulary};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(vocabulary) = Vocabulary::from_json(data) {
        let ids = Encoder::new(&vocabulary).unwrap().encode(data);
        assert_eq!(vocabulary.token_bytes().decode(&ids).unwrap(), data);
    }

    // The fuzzer would never guess a checksum, so it also gets to splice into a file that has one.
    let [at, removed, inserted @ ..] = data else { return };
    let sound = Vocabulary::new(["a \"b\"", "né\n"], &["<s>".into()], Rule::Fewest).unwrap();
    let mut file = sound.to_json();
    let start = usize::from(*at).min(file.len());
    let end = (start + usize::from(*removed)).min(file.len());
    file.splice(start..end, inserted.iter().copied());
    if let Ok(loaded) = Vocabulary::from_json(&file) {
        assert_eq!(loaded, sound);
    }
});
