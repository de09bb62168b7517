//! Applies the access decision to OAuth sign-ins and tokens, each time that one is used.

use std::sync::Arc;

use super::TokenAudience;
use crate::auth::access::{self, Identity, Purpose, StatusRule, UserLookup};
use crate::auth::factors::RequiredFactors;
use crate::auth::{Grant, RequestContext, Requester};
use crate::model::{Account, AuthMethod, Reason, Timestamp, VerifiedLogin};
use crate::store::Snapshot;

/// The holder of a sign-in or a token, who may still use it.
pub(super) struct AdmittedUser {
    pub account: Arc<Account>,
    /// What a new login for the same audience would have to prove.
    pub required: RequiredFactors,
}

/// Records what a login proved, for the sign-in or the tokens that come of it.
pub(super) fn verified_login(grant: &Grant, now: Timestamp) -> VerifiedLogin {
    let user = &grant.account().user;
    VerifiedLogin {
        user: user.id,
        password_serial: user.password_serial,
        reactivation_serial: user.reactivation_serial,
        authenticated_at: now,
        used_second_factor: grant.factors().has_second_factor(),
    }
}

/// Returns the account of an earlier login, if that login still stands and the account is usable.
/// This is all that can be checked of a sign-in before a client is known.
pub(super) fn active_account<'v>(
    view: &'v Snapshot,
    login: &VerifiedLogin,
    now: Timestamp,
) -> Result<&'v Arc<Account>, Reason> {
    let account = account_of(view, login)?;
    access::check_account_status(view, account, StatusRule::IgnoreTimedLock, now)?;
    Ok(account)
}

impl TokenAudience {
    /// Takes steps 1 to 3 of the access decision for the user of an earlier login.
    pub(super) fn admit(
        &self,
        view: &Snapshot,
        login: &VerifiedLogin,
        now: Timestamp,
    ) -> Result<AdmittedUser, Reason> {
        let user = &account_of(view, login)?.user;
        let requester = match self {
            Self::Client(client) => Requester::OauthBrowser(client.id),
            Self::Fabric(address) => Requester::Fabric { peer: *address },
        };
        // No credentials are sent, so PAP only stands in for a method, and there is no source.
        let context =
            RequestContext { time: now, requester, source: "".into(), method: AuthMethod::Pap };
        let span = context.trace_span(view, &user.name);
        let _entered = span.enter();
        let identity =
            Identity { username: &user.name, lookup: UserLookup::SessionHolder(user.id) };
        let identified =
            access::identify(view, &context, identity).map_err(|refusal| refusal.reason)?;
        let check = identified.access_check(view, &context)?;
        let required =
            check.run(Purpose::Session { used_second_factor: login.used_second_factor })?;
        Ok(AdmittedUser { account: check.account.clone(), required })
    }
}

/// Finds the account of a login, unless a new password or a reactivation has voided that login.
fn account_of<'v>(view: &'v Snapshot, login: &VerifiedLogin) -> Result<&'v Arc<Account>, Reason> {
    match view.account_by_id(login.user) {
        Some(account) if login.is_valid_for(&account.user) => Ok(account),
        _ => Err(Reason::InvalidToken),
    }
}
