//! Connects traces to the `tracing` crate, and decides which of its events are recorded.

use std::sync::OnceLock;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Metadata, Span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

use super::line::{TraceLine, TracedRequest};
use super::{IS_RUNNING, TraceError};

/// Makes [`TraceLayer`] the subscriber of the whole process. Later calls change nothing.
pub(super) fn install() -> Result<(), TraceError> {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();

    let is_installed = *IS_INSTALLED.get_or_init(|| {
        tracing::subscriber::set_global_default(Registry::default().with(TraceLayer)).is_ok()
    });
    if is_installed { Ok(()) } else { Err(TraceError::SubscriberTaken) }
}

/// Makes a span whose events are recorded as lines of `request`.
pub(super) fn new_request_span(request: TracedRequest) -> Span {
    let span = tracing::debug_span!(parent: None, "request");
    span.with_subscriber(|(id, dispatch)| {
        if let Some(registry) = dispatch.downcast_ref::<Registry>()
            && let Some(stored_span) = registry.span(id)
        {
            stored_span.extensions_mut().insert(request);
        }
    });
    span
}

/// Records this crate's events inside the spans of traced requests.
struct TraceLayer;

impl Layer<Registry> for TraceLayer {
    fn max_level_hint(&self) -> Option<LevelFilter> {
        if IS_RUNNING.load(Ordering::Relaxed) {
            Some(LevelFilter::DEBUG)
        } else {
            Some(LevelFilter::OFF)
        }
    }

    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if is_from_this_crate(metadata) { Interest::sometimes() } else { Interest::never() }
    }

    /// Turns away an event outside any span before its arguments are evaluated. That is the case
    /// for every request that the trace does not match.
    fn enabled(&self, metadata: &Metadata<'_>, context: Context<'_, Registry>) -> bool {
        is_from_this_crate(metadata)
            && (metadata.is_span() || context.current_span().id().is_some())
    }

    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, Registry>) {
        let Some(enclosing_spans) = context.event_scope(event) else { return };
        for span in enclosing_spans {
            if let Some(request) = span.extensions().get::<TracedRequest>() {
                let line = TraceLine::from_event(request, event);
                super::record(request.trace_number, line, Instant::now());
                return;
            }
        }
    }
}

/// Tells Postern's events from those of libraries, which may log the bytes that they send and
/// receive, passwords included.
fn is_from_this_crate(metadata: &Metadata<'_>) -> bool {
    let module_path = metadata.target().strip_prefix(env!("CARGO_CRATE_NAME"));
    module_path.is_some_and(|path| path.is_empty() || path.starts_with("::"))
}
