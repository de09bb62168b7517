//! Describes calls to other servers for diagnostic traces (see [`crate::audit::trace`]).

use std::fmt::Display;
use std::time::Instant;

/// Times one call to another server, and writes one `debug!` event when the call ends. A call that
/// is dropped unfinished, as happens when an enclosing timeout fires, is reported too.
///
/// An operator reads the server and the outcome. Neither may hold a password, code, secret, link or
/// message text, nor a URL that could carry a key.
pub(super) struct CallTrace<'a> {
    operation: &'static str,
    server: &'a str,
    started_at: Instant,
    is_finished: bool,
}

impl<'a> CallTrace<'a> {
    pub fn start(operation: &'static str, server: &'a str) -> Self {
        Self { operation, server, started_at: Instant::now(), is_finished: false }
    }

    pub fn finish(mut self, outcome: impl Display) {
        self.is_finished = true;
        self.write_event(&outcome);
    }

    pub fn fail(self, error: impl Display) {
        self.finish(format_args!("failed: {error}"));
    }

    /// Finishes with "ok", or with the error. The value of a success is never shown.
    pub fn finish_with<T>(self, result: &Result<T, impl Display>) {
        match result {
            Ok(_) => self.finish("ok"),
            Err(error) => self.fail(error),
        }
    }

    fn write_event(&self, outcome: &dyn Display) {
        tracing::debug!(
            server = self.server,
            %outcome,
            elapsed_ms = self.started_at.elapsed().as_millis(),
            "{}",
            self.operation,
        );
    }
}

impl Drop for CallTrace<'_> {
    fn drop(&mut self) {
        if !self.is_finished {
            self.write_event(&"abandoned with no answer");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::trace::request_span;
    use crate::audit::trace::tests::{USER, recorded_lines, start_trace};

    #[test]
    fn each_call_is_reported_once_however_it_ends() {
        let _turn = start_trace();
        request_span(USER, "vpn").in_scope(|| {
            CallTrace::start("Call", "server").finish_with(&Ok::<_, u8>("a secret value"));
            CallTrace::start("Call", "server").fail("no route");
            drop(CallTrace::start("Call", "server"));
        });

        let lines = recorded_lines();
        let names: Vec<_> = lines[0].fields.iter().map(|field| field.name).collect();
        assert_eq!(names, ["server", "outcome", "elapsed_ms"]);
        let outcomes: Vec<_> = lines.iter().map(|line| line.fields[1].value.as_str()).collect();
        assert_eq!(outcomes, ["ok", "failed: no route", "abandoned with no answer"]);
    }
}
