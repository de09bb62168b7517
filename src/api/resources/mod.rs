//! The declarations of the API's resources, one to a file.

mod adminprofiles;
mod auth;
mod batches;
mod certificateauthority;
mod clients;
mod events;
mod explain;
mod externaladdress;
mod fortitokens;
mod ftpservers;
mod iam;
mod ldapservers;
mod localapiadmin;
mod localusers;
mod lockedusers;
mod logsettings;
mod macs;
mod memberships;
mod oauth;
mod passwordpolicies;
mod policies;
mod policyclient;
mod push;
mod radiusattributes;
mod radiusclients;
mod radiuspolicies;
mod radiusservers;
mod radiussessions;
mod realms;
mod recovery;
mod recoveryanswer;
mod remoteusers;
mod scep;
mod schedules;
mod securitykeys;
mod sendoobtoken;
mod smsgateway;
mod smtpservers;
mod snmp;
mod sso;
mod ssoauth;
mod systeminfo;
mod tacplusclients;
mod tacpluspolicies;
mod tacplusrules;
mod tokenimport;
mod tokensettings;
mod trustedcas;
mod usageprofiles;
mod usercerts;
mod userfile;
mod usergroups;
mod userlockoutpolicy;
mod users;
mod vendor;
mod websettings;

use std::sync::LazyLock;

use super::endpoint::{Endpoint, EndpointSpec};
use crate::model::{PermissionArea, User};

pub static PUBLIC: LazyLock<Vec<&EndpointSpec>> = LazyLock::new(|| {
    ENDPOINTS.iter().map(|endpoint| endpoint.spec()).filter(|spec| spec.is_public).collect()
});

pub static ENDPOINTS: LazyLock<Vec<Box<dyn Endpoint>>> = LazyLock::new(|| {
    vec![
        Box::new(auth::auth()),
        Box::new(auth::realmauth()),
        Box::new(localusers::declare()),
        Box::new(recoveryanswer::declare::<{ User::LOCAL_PARTITION }>(
            "localusers/{parent}/verifyrecoveryanswer",
            PermissionArea::Users,
        )),
        Box::new(radiusattributes::of_user::<{ User::LOCAL_PARTITION }>(
            "localusers/{parent}/radiusattributes",
            PermissionArea::Users,
        )),
        Box::new(usergroups::declare()),
        Box::new(radiusattributes::of_group()),
        Box::new(memberships::declare()),
        Box::new(fortitokens::declare()),
        Box::new(userlockoutpolicy::declare()),
        Box::new(passwordpolicies::declare()),
        Box::new(radiusclients::declare()),
        Box::new(radiuspolicies::declare()),
        Box::new(policyclient::radius()),
        Box::new(macs::devices()),
        Box::new(macs::groups()),
        Box::new(macs::memberships()),
        Box::new(radiusattributes::of_mac_group()),
        Box::new(radiussessions::declare()),
        Box::new(radiussessions::disconnect()),
        Box::new(radiussessions::change()),
        Box::new(usageprofiles::declare()),
        Box::new(realms::declare()),
        Box::new(ldapservers::declare()),
        Box::new(ldapservers::test()),
        Box::new(ldapservers::import()),
        Box::new(remoteusers::ldap()),
        Box::new(sendoobtoken::declare::<{ User::LDAP_PARTITION }>(
            "ldapusers/{parent}/sendoobtoken",
            PermissionArea::LdapUsers,
        )),
        Box::new(recoveryanswer::declare::<{ User::LDAP_PARTITION }>(
            "ldapusers/{parent}/verifyrecoveryanswer",
            PermissionArea::LdapUsers,
        )),
        Box::new(radiusattributes::of_user::<{ User::LDAP_PARTITION }>(
            "ldapusers/{parent}/radiusattributes",
            PermissionArea::LdapUsers,
        )),
        Box::new(radiusservers::declare()),
        Box::new(remoteusers::radius()),
        Box::new(sendoobtoken::declare::<{ User::RADIUS_PARTITION }>(
            "radiususers/{parent}/sendoobtoken",
            PermissionArea::RadiusUsers,
        )),
        Box::new(radiusattributes::of_user::<{ User::RADIUS_PARTITION }>(
            "radiususers/{parent}/radiusattributes",
            PermissionArea::RadiusUsers,
        )),
        Box::new(push::settings()),
        Box::new(push::ask()),
        Box::new(push::respond()),
        Box::new(push::poll()),
        Box::new(oauth::clients()),
        Box::new(oauth::rotate_secret()),
        Box::new(oauth::tokens()),
        Box::new(oauth::settings()),
        Box::new(oauth::keys()),
        Box::new(iam::accounts()),
        Box::new(iam::users()),
        Box::new(ssoauth::declare()),
        Box::new(sso::settings()),
        Box::new(sso::groups()),
        Box::new(sso::filters()),
        Box::new(sso::objects()),
        Box::new(sso::logons()),
        Box::new(tacplusclients::declare()),
        Box::new(tacpluspolicies::declare()),
        Box::new(policyclient::tacacs()),
        Box::new(tacplusrules::declare()),
        Box::new(trustedcas::declare()),
        Box::new(certificateauthority::declare()),
        Box::new(usercerts::declare()),
        Box::new(usercerts::as_pem()),
        Box::new(usercerts::renew()),
        Box::new(scep::settings()),
        Box::new(scep::requests("scepreqs")),
        Box::new(scep::requests("scepregs")),
        Box::new(events::declare()),
        Box::new(explain::declare()),
        Box::new(websettings::declare()),
        Box::new(securitykeys::declare()),
        Box::new(systeminfo::statistics()),
        Box::new(lockedusers::declare()),
        Box::new(localapiadmin::setup_link()),
        Box::new(localapiadmin::declare()),
        Box::new(localapiadmin::rotate_key()),
        Box::new(adminprofiles::declare()),
        Box::new(sendoobtoken::declare::<{ User::LOCAL_PARTITION }>(
            "localusers/{parent}/sendoobtoken",
            PermissionArea::Users,
        )),
        Box::new(userfile::declare()),
        Box::new(tokenimport::declare()),
        Box::new(tokensettings::declare()),
        Box::new(batches::soft_tokens()),
        Box::new(batches::messages("fortiguardmessages")),
        Box::new(batches::messages("fortiguardsms")),
        Box::new(smtpservers::declare()),
        Box::new(smsgateway::declare()),
        Box::new(externaladdress::declare()),
        Box::new(recovery::declare()),
        Box::new(ftpservers::declare()),
        Box::new(schedules::backups()),
        Box::new(schedules::back_up_now()),
        Box::new(logsettings::declare()),
        Box::new(logsettings::servers()),
        Box::new(schedules::upload_logs_now()),
        Box::new(snmp::general()),
        Box::new(snmp::communities()),
        Box::new(snmp::hosts()),
        Box::new(systeminfo::declare()),
        Box::new(systeminfo::warnings()),
        Box::new(vendor::licensing()),
        Box::new(vendor::upgrade()),
    ]
});
