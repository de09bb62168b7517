//! Lets in administrators for the Fabric endpoints.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use super::OauthProvider;
use crate::auth::{Asker, Channel, Decision, Login, Proof, RealmChoice};
use crate::model::{AccessRules, PermissionArea, Permissions, Reason, Timestamp, User};
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::Snapshot;

impl OauthProvider {
    pub async fn fabric_login(
        &self,
        name: &str,
        password: &str,
        address: IpAddr,
        now: Timestamp,
    ) -> Decision {
        // First, so that guesses from outside an administrator's hosts cannot lock them.
        let view = self.store.snapshot();
        let user = view.table::<User>().find_by_key(&User::admin_key(name));
        if let Some(Err(reason)) = user.map(|user| admit(&view, user, address)) {
            return Decision::reject(reason);
        }
        let login = Login {
            username: name.into(),
            proof: Proof::Typed(password.into()),
            channel: Channel::OneShot,
            admission: Cow::Owned(AccessRules::EVERYONE),
            asker: Asker { realm: RealmChoice::Administrators, ..Asker::default() },
        };
        self.auth.login(&login, now).await
    }
}

/// A device cannot be asked for a code, so whoever has a second factor is kept out.
pub(super) fn admit(view: &Snapshot, user: &Arc<User>, address: IpAddr) -> Result<(), Reason> {
    let held = AuthenticatedAdmin::new(view, user.clone()).permissions;
    let may = |area| held.contains(Permissions::view(area));
    match &user.admin {
        Some(admin) if !admin.is_trusted_host(address) => Err(Reason::UntrustedHost),
        _ if user.has_second_factor() || user.fido => Err(Reason::FabricSecondFactor),
        Some(_) if may(PermissionArea::Widgets) || may(PermissionArea::Authenticate) => Ok(()),
        _ => Err(Reason::Forbidden),
    }
}
