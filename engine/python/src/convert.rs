//! What every binding needs: errors as Python's exceptions, durations, and releasing the GIL.

use std::time::Duration;

use lengthmax_core::Error;
use pyo3::exceptions::PyTypeError;
use pyo3::marker::Ungil;
use pyo3::prelude::*;

pyo3::import_exception!(lengthmax.errors, InputError);
pyo3::import_exception!(lengthmax.errors, VocabularyError);

/// Smaller work keeps the GIL: it is over in microseconds, and getting the GIL back from another
/// thread could take milliseconds.
const MIN_BYTES_TO_DETACH: usize = 2048;

/// An `InputError` for a caller's ids or options, and otherwise a `VocabularyError`.
pub fn python_error(error: Error) -> PyErr {
    match error {
        Error::UnknownId { .. } | Error::InvalidSetting(_) | Error::WrongLength => {
            InputError::new_err(error.to_string())
        }
        _ => VocabularyError::new_err(error.to_string()),
    }
}

/// Runs `work`, and releases the GIL for it unless it is small. `bytes` is its size, as the bytes
/// of text that would take as long to encode. So callers with cheaper work divide their size.
pub fn detached<T: Ungil>(py: Python<'_>, bytes: usize, work: impl Ungil + FnOnce() -> T) -> T {
    if bytes < MIN_BYTES_TO_DETACH { work() } else { py.detach(work) }
}

/// A number of seconds as a `Duration`. It is capped at ten years, so that adding it to a time
/// cannot overflow. A negative number becomes zero.
pub fn duration(seconds: &Bound<'_, PyAny>) -> PyResult<Duration> {
    const TEN_YEARS: f64 = 10.0 * 365.0 * 86_400.0;
    Ok(Duration::try_from_secs_f64(seconds.extract::<f64>()?.min(TEN_YEARS)).unwrap_or_default())
}

/// A `TypeError` that states the `expectation`, and names the type that was `found`.
pub fn wrong_type(expectation: &str, found: &Bound<'_, PyAny>) -> PyErr {
    let name = found.get_type().name().map(|name| name.to_string()).unwrap_or_default();
    PyTypeError::new_err(format!("{expectation}, not {name}"))
}
