//! `/websettings/`.

use crate::api::resource::{Address, Flag, List, Number, Resource, at};
use crate::model::{Area, WebSettings};

pub fn declare() -> Resource<WebSettings> {
    let about = "How the console and the self-service portal behave.";
    let mut r = Resource::<WebSettings>::singleton("websettings", Area::System, about);
    r.field("idle_minutes", Number(1, 720), "A session that is unused for this long ends.")
        .stored(at!(idle_minutes));
    r.field("portal", Flag, "Users may sign in to the portal.").stored(at!(portal));
    r.field("password_recovery", Flag, "Users may ask for a link that sets a new password.")
        .stored(at!(password_recovery));
    r.field("first_token", Flag, "A password alone is enough to enrol a first token or key.")
        .stored(at!(first_token));
    r.field(
        "trusted_proxies",
        List(Address(128), 100),
        "Whose X-Forwarded-For the portal and OAuth believe.",
    )
    .stored(at!(trusted_proxies));
    r
}
