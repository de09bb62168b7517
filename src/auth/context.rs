//! What is known about a request apart from its user: when it came, from whom, and by which method.
//!
//! A context names its client by id. The decision reads the client's settings and policies from the
//! current snapshot each time, so a change applies even to a login that is half done.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use tracing::Span;

use crate::audit::trace;
use crate::crypto::PasswordHash;
use crate::model::{
    AuthMethod, Id, Link, OauthClient, RadiusClient, RadiusPolicy, Realm, TacacsClient, Timestamp,
    User,
};
use crate::page::session::WebApp;
use crate::store::Snapshot;
use crate::wire::radius::Packet;

/// Everything about a request that a policy's conditions can look at.
pub struct RequestContext<'a> {
    pub time: Timestamp,
    pub requester: Requester<'a>,
    /// Where the user is, as the requester reports it: Calling-Station-Id, the TACACS+ remote
    /// address, or a browser's address. It is empty if the requester does not say.
    pub source: Cow<'a, str>,
    /// How the credentials are sent. Every way of sending a plain password counts as PAP.
    pub method: AuthMethod,
}

/// The device, application or page that asks for a decision.
#[derive(Clone)]
pub enum Requester<'a> {
    Radius(RadiusRequest<'a>),
    Tacacs {
        client: Id<TacacsClient>,
        /// The privilege level that an enable request asks for.
        enable_level: Option<u8>,
    },
    /// Postern's own sign-in page, or a token that it led to, for this OAuth client.
    OauthBrowser(Id<OauthClient>),
    /// An OAuth client that sends the user's password itself, and may name the realm.
    OauthPasswordGrant {
        client: Id<OauthClient>,
        realm: Option<Id<Realm>>,
    },
    /// The administrators' console.
    Console {
        peer: IpAddr,
    },
    /// The users' self-service portal.
    Portal,
    /// The console or the portal, when someone who is signed in confirms a change with one factor.
    SignedInPage {
        app: WebApp,
        user: Id<User>,
    },
    /// A Security Fabric device that logs in as an administrator.
    Fabric {
        peer: IpAddr,
    },
    /// An application that checks credentials through the REST API. If it names no realm, the user
    /// may be in any.
    Application {
        name: Cow<'a, str>,
        realm: Option<Id<Realm>>,
        /// The application's own address.
        peer: Option<IpAddr>,
    },
}

#[derive(Clone)]
pub struct RadiusRequest<'a> {
    pub client: Id<RadiusClient>,
    pub attributes: RadiusAttributes<'a>,
    /// The policy that issued the challenge which this request answers. The answer is judged under
    /// that policy, because a device may send other attributes the second time.
    pub challenged_under: Option<Id<RadiusPolicy>>,
}

/// The attributes of an Access-Request.
#[derive(Clone)]
pub enum RadiusAttributes<'a> {
    /// The packet is still in the receive buffer.
    Borrowed(&'a Packet<'a>),
    /// The packet was copied, because its login has to wait.
    Copied(Box<[u8]>),
}

/// Where to look for the account that a name stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RealmChoice {
    /// The name may include one of the policy's realms. Otherwise its default realm applies.
    ByPolicy,
    Given(Id<Realm>),
    /// Whichever realm has the name. A remote user's password cannot be checked this way.
    Any,
    Administrators,
    /// The account is that of someone who is signed in, whatever the name.
    SignedIn(Id<User>),
}

/// What a requester can do with WebAuthn security keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SecurityKeySupport {
    None,
    /// The requester can have a key sign a challenge.
    Login,
    /// The requester also registers keys, so it lets in a user who must use one and has none yet.
    LoginAndEnrolment,
}

impl RequestContext<'_> {
    /// Returns the span in which a diagnostic trace records this request, if one is watching it.
    pub(super) fn trace_span(&self, view: &Snapshot, username: &str) -> Span {
        if !trace::is_running() {
            return Span::none();
        }
        trace::request_span(username, self.requester.name(view))
    }

    /// Returns the user's enable secret, if they have one and this is a TACACS+ enable request.
    pub(super) fn enable_secret<'u>(&self, user: &'u User) -> Option<&'u Arc<PasswordHash>> {
        match self.requester {
            Requester::Tacacs { enable_level: Some(_), .. } => user.enable_secret.as_ref(),
            _ => None,
        }
    }

    /// Returns true if `proved` is still what [`Self::enable_secret`] gives for `user`.
    pub(super) fn has_same_enable_secret(
        &self,
        user: &User,
        proved: Option<&Arc<PasswordHash>>,
    ) -> bool {
        self.enable_secret(user).map(Arc::as_ptr) == proved.map(Arc::as_ptr)
    }

    /// Copies what is borrowed from the receive buffer, for a request that has to wait.
    pub fn to_static(&self) -> RequestContext<'static> {
        RequestContext {
            time: self.time,
            requester: self.requester.to_static(),
            source: Cow::Owned(self.source.to_string()),
            method: self.method,
        }
    }
}

impl Requester<'_> {
    /// Returns the name that events and pushes show. It is empty if the client has been deleted.
    pub(super) fn name<'v>(&'v self, view: &'v Snapshot) -> &'v str {
        match self {
            Self::Radius(request) => view.get(request.client).map_or("", |client| &client.name),
            Self::Tacacs { client, .. } => view.get(*client).map_or("", |client| &client.name),
            Self::OauthBrowser(client) | Self::OauthPasswordGrant { client, .. } => {
                view.get(*client).map_or("", |client| &client.name)
            }
            Self::Console { .. } | Self::SignedInPage { app: WebApp::Console, .. } => "console",
            Self::Portal | Self::SignedInPage { app: WebApp::Portal, .. } => "portal",
            Self::Fabric { .. } => "fabric",
            Self::Application { name, .. } => name,
        }
    }

    /// Returns the settings of the RADIUS client, if the requester is one.
    pub(super) fn radius_client<'v>(&self, view: &'v Snapshot) -> Option<&'v RadiusClient> {
        let Self::Radius(request) = self else {
            return None;
        };
        Some(&view.radius_clients().find_by_id(request.client)?.client)
    }

    /// Returns the RADIUS or TACACS+ client, if the requester is one.
    pub(super) fn client_link(&self) -> Option<Link> {
        match self {
            Self::Radius(request) => Some(request.client.link()),
            Self::Tacacs { client, .. } => Some(client.link()),
            _ => None,
        }
    }

    pub(super) fn answers_radius_challenge(&self) -> bool {
        matches!(self, Self::Radius(request) if request.challenged_under.is_some())
    }

    pub(super) fn realm_choice(&self) -> RealmChoice {
        match self {
            Self::Radius(_) | Self::Tacacs { .. } | Self::OauthBrowser(_) | Self::Portal => {
                RealmChoice::ByPolicy
            }
            Self::OauthPasswordGrant { realm, .. } => {
                realm.map_or(RealmChoice::ByPolicy, RealmChoice::Given)
            }
            Self::Application { realm, .. } => realm.map_or(RealmChoice::Any, RealmChoice::Given),
            Self::Console { .. } | Self::Fabric { .. } => RealmChoice::Administrators,
            Self::SignedInPage { user, .. } => RealmChoice::SignedIn(*user),
        }
    }

    pub(super) fn security_key_support(&self) -> SecurityKeySupport {
        match self {
            Self::Console { .. } | Self::Portal | Self::SignedInPage { .. } => {
                SecurityKeySupport::LoginAndEnrolment
            }
            Self::OauthBrowser(_) => SecurityKeySupport::Login,
            Self::Radius(_)
            | Self::Tacacs { .. }
            | Self::OauthPasswordGrant { .. }
            | Self::Fabric { .. }
            | Self::Application { .. } => SecurityKeySupport::None,
        }
    }

    /// Returns false for an application, which the API tells outright that a user does not exist.
    pub(super) fn hides_unknown_names(&self) -> bool {
        !matches!(self, Self::Application { .. })
    }

    /// Returns true if the requester is told of a push by a challenge, and polls for the result.
    /// Any other requester's request is held until the user answers.
    pub(super) fn polls_for_push(&self) -> bool {
        matches!(self, Self::OauthBrowser(_) | Self::OauthPasswordGrant { .. })
    }

    fn to_static(&self) -> Requester<'static> {
        match *self {
            Self::Radius(ref request) => Requester::Radius(RadiusRequest {
                client: request.client,
                attributes: request.attributes.to_static(),
                challenged_under: request.challenged_under,
            }),
            Self::Tacacs { client, enable_level } => Requester::Tacacs { client, enable_level },
            Self::OauthBrowser(client) => Requester::OauthBrowser(client),
            Self::OauthPasswordGrant { client, realm } => {
                Requester::OauthPasswordGrant { client, realm }
            }
            Self::Console { peer } => Requester::Console { peer },
            Self::Portal => Requester::Portal,
            Self::SignedInPage { app, user } => Requester::SignedInPage { app, user },
            Self::Fabric { peer } => Requester::Fabric { peer },
            Self::Application { ref name, realm, peer } => {
                Requester::Application { name: Cow::Owned(name.to_string()), realm, peer }
            }
        }
    }
}

impl RadiusAttributes<'_> {
    /// Returns the packet. A copy was parsed once already, so parsing it again cannot fail.
    pub(super) fn packet(&self) -> Option<Packet<'_>> {
        match self {
            Self::Borrowed(packet) => Some(**packet),
            Self::Copied(bytes) => Packet::parse(bytes).ok(),
        }
    }

    fn to_static(&self) -> RadiusAttributes<'static> {
        match self {
            Self::Borrowed(packet) => RadiusAttributes::Copied(packet.bytes().into()),
            Self::Copied(bytes) => RadiusAttributes::Copied(bytes.clone()),
        }
    }
}
