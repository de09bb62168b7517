//! Logs administrators in for the Security Fabric endpoints.

use std::net::IpAddr;

use super::OauthProvider;
use crate::auth::{Channel, Credentials, Decision, LoginRequest, RequestContext, Requester};
use crate::model::{AuthMethod, Timestamp};

impl OauthProvider {
    pub async fn fabric_login(
        &self,
        name: &str,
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
            username: name.into(),
            credentials: Credentials::Password(password.into()),
            channel: Channel::OneShot,
        };
        self.auth.login(&request).await.decision
    }
}
