//! Logs administrators in for the Security Fabric endpoints.

use std::net::IpAddr;

use super::OauthProvider;
use crate::auth::{Channel, Credentials, Decision, LoginRequest, RequestContext, Requester};
use crate::model::{AuthMethod, Timestamp};

impl OauthProvider {
    /// Checks the name and password that a Fabric device at `peer` has sent. A device cannot be
    /// asked a further question, so the decision is never a challenge.
    pub async fn fabric_login(
        &self,
        username: &str,
        password: &str,
        peer: IpAddr,
        now: Timestamp,
    ) -> Decision {
        let request = LoginRequest {
            context: RequestContext {
                time: now,
                requester: Requester::Fabric { peer },
                source: peer.to_string().into(),
                method: AuthMethod::Pap,
            },
            username: username.into(),
            credentials: Credentials::Password(password.into()),
            channel: Channel::OneShot,
        };
        self.auth.login(&request).await.decision
    }
}
