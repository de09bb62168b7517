//! The login and status endpoints of the Security Fabric API, through which a firewall shows this
//! server on its dashboard. The firewall logs in as an administrator, and gets OAuth tokens that
//! open nothing else.

use hyper::StatusCode;
use semver::Version;
use serde_json::json;

use super::call::OauthCall;
use super::token::note_and_describe_tokens;
use super::{Oauth, OauthResult, errors};
use crate::audit::host_name;
use crate::auth::Decision;
use crate::auth::oauth::{IssuedTokens, OauthRefusal, ProtectedResource, TokenAudience};
use crate::http::{HttpError, json_response};
use crate::model::GrantType;
use crate::provision::system::usage;

/// The only scope that a Fabric token has.
const FABRIC_SCOPE: &str = "read";

impl Oauth {
    /// Issues tokens for a refresh token, or else for an administrator's name and password.
    pub(super) async fn fabric_authenticate(&self, call: &mut OauthCall) -> OauthResult {
        let mut body = if call.params.get("grant_type") == Some("refresh_token") {
            let issued = self.fabric_refresh(call).await?;
            note_and_describe_tokens(call, &issued, GrantType::Refresh)
        } else {
            let issued = self.fabric_password_login(call).await?;
            note_and_describe_tokens(call, &issued, GrantType::Password)
        };
        // The Fabric API has text here, and not a boolean.
        body.insert("success".into(), json!("true"));
        Ok(json_response(StatusCode::OK, &body.into()))
    }

    async fn fabric_refresh(&self, call: &OauthCall) -> Result<IssuedTokens, HttpError> {
        let audience = TokenAudience::Fabric(call.client_address);
        let refresh_token = call.params.require("refresh_token")?;
        let refreshed = self.provider.refresh(audience, refresh_token, call.now).await;
        refreshed.map_err(|refusal| errors::unauthorized(errors::invalid_grant(refusal)))
    }

    async fn fabric_password_login(&self, call: &mut OauthCall) -> Result<IssuedTokens, HttpError> {
        let params = call.params.clone();
        let username = params.require("username")?;
        let password = params.require("password")?;
        call.note_username(username);

        let login = self.provider.fabric_login(username, password, call.client_address, call.now);
        let grant = match self.run_throttled_login(call, None, login).await? {
            Decision::Accept(grant) => grant,
            decision => return Err(errors::login_failed(OauthRefusal(decision.reason()))),
        };
        let audience = TokenAudience::Fabric(call.client_address);
        let scopes = vec![FABRIC_SCOPE.into()];
        let issued = self.provider.issue_tokens(&grant, audience, scopes, None, call.now).await;
        issued.map_err(errors::login_failed)
    }

    /// Describes this server: its name, serial number and version.
    pub(super) async fn fabric_status(&self, call: &mut OauthCall) -> OauthResult {
        self.require_bearer_token(call, ProtectedResource::Fabric(call.client_address)).await?;
        let version = Version::parse(usage::VERSION).unwrap_or(Version::new(0, 0, 0));
        // `ga` stands for general availability.
        let life_cycle = if version.pre.is_empty() { "ga" } else { "dev" };
        let body = json!({
            "build": { "number": 0, "release_life_cycle": life_cycle },
            "device_type": "postern",
            "host_name": host_name(),
            "model": "Postern",
            "serial_number": usage::installation_serial(&self.store.view()),
            "supported_api_versions": ["v1"],
            "version": { "major": version.major, "minor": version.minor, "patch": version.patch },
        });
        Ok(json_response(StatusCode::OK, &body))
    }
}
