//! The reasons with which a request can end.
//!
//! Every audit event carries one. Its code appears in the log, where scripts rely on it, so a code
//! never changes. `docs/events.md` must list every code.

/// Defines [`Reason`] from rows of `Variant "code"`, each with an optional `"hint"`.
macro_rules! reasons {
    ($($name:ident $code:literal $($hint:literal)?,)*) => {
        /// The reason that a request ended as it did, whether it succeeded or failed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Reason {
            $($name,)*
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// Returns the name by which events and the API give this reason.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$name => $code,)*
                }
            }

            /// Returns advice on how an operator can fix the problem. It is empty if there is none
            /// to give.
            pub fn hint(self) -> &'static str {
                match self {
                    $(Self::$name => concat!($($hint)?),)*
                }
            }
        }
    };
}

reasons! {
    // What a successful login proved.
    Password "password",
    PasswordAndCode "password_and_code",
    Code "code",
    PasswordChanged "password_changed",
    PasswordAndPush "password_and_push",
    Push "push",
    RecoveryAnswer "recovery_answer",

    // Other requests that were served, and the outcomes of EAP and certificate enrolment.
    StatusServer "status_server",
    Served "served",
    Authorized "authorized",
    Accounted "accounted",
    MacBypass "mac_bypass",
    UnlistedMacBypass "unlisted_mac_bypass",
    Certificate "certificate",
    EapContinues "eap_continues",
    EapClosed "eap_closed",
    EapFailed "eap_failed" "The detail says why. A device that sends an alert does not trust the server's certificate.",
    CertificateUntrusted "certificate_untrusted" "Issue it in usercerts, or add its CA to the policy's certificate_authorities.",
    CertificateExpired "certificate_expired" "Renew it in usercerts.",
    CertificateOfAnother "certificate_of_another"
        "The certificate's SID, UPN or address is not that of the account which its name leads to. Issue a new one.",
    CertificateRevoked "certificate_revoked",
    Enrolled "enrolled",
    EnrolmentPending "enrolment_pending" "Approve or reject it in scepreqs.",
    EnrolmentRefused "enrolment_refused" "The detail says why. A used or expired challenge password needs a new invitation in scepreqs.",
    Disconnected "disconnected",
    EventsRead "events_read",
    EventsFollowed "events_followed",

    // Challenges, and steps that were completed along the way.
    CodeAsked "code_asked",
    CodeSent "code_sent",
    PushSent "push_sent",
    PushApproved "push_approved",
    Imported "imported",
    Activated "activated",
    NewPasswordAsked "new_password_asked",

    // The user could not be found, or their remote server could not be used.
    UnknownUser "unknown_user" "Check the spelling, or create the user in localusers.",
    UnknownRealm "unknown_realm" "Check the name in realms, and the policy's realms and default_realm.",
    NotImported "not_imported" "The realm has imported_only. Import the user.",
    LockedInDirectory "locked_in_directory" "Unlock the entry in the directory, by deleting its pwdAccountLockedTime.",
    DisabledInDirectory "disabled_in_directory" "Enable the account in Active Directory.",
    ExpiredInDirectory "expired_in_directory" "Move or clear the account's expiry date in Active Directory.",
    LockedOutInDirectory "locked_out_in_directory"
        "Active Directory has seen too many wrong passwords. Wait, or unlock the account there.",
    PasswordExpiredInDirectory "password_expired_in_directory"
        "The user must change their password in Windows, or an administrator must reset it.",
    OutsideLogonHours "outside_logon_hours" "Widen the account's logon hours in Active Directory.",
    WrongWorkstation "wrong_workstation"
        "The account may log on only to some computers. Add the domain controllers to its Log On To list.",
    RestrictedInDirectory "restricted_in_directory"
        "Active Directory refuses this kind of logon, as it does for Protected Users. Use a \
        certificate, or take the account out of that group.",
    EntryChanged "entry_changed"
        "The name now belongs to another directory entry. Delete the old record in ldapusers. \
        The new entry then gets in with its password alone, so first make sure that it is the \
        right person, and then give them a token.",
    RecordDeleted "record_deleted"
        "The user's record was deleted while it had a second factor or a lock. Import or add the \
        user and give them a token. Or delete them in deletedldapusers or deletedradiususers, \
        which lets them in with a password alone.",
    NameDiffers "name_differs"
        "The name chooses among this client's policies, so it must be spelt as in ldapusers, and in the first policy's name_form.",
    PasswordNotLocal "password_not_local"
        "A remote user's password needs PAP or realmauth, and is changed on their own server.",
    RemoteUnavailable "remote_unavailable" "Test the realm's server. A system event has the cause.",

    // Push approval and directory imports.
    NoPush "no_push" "Set up pushsettings, and give the user the push_topic or email that it needs.",
    PushDenied "push_denied" "If the user did not try to log in, their password is known. Change it.",
    PushUnanswered "push_unanswered",
    PushRefused "push_refused" "The webhook answered with an error. Check pushsettings.",
    TooManyPushes "too_many_pushes" "Five pushes were sent and none was approved. Wait 10 minutes.",
    ImportFailed "import_failed" "Nothing was changed. Test the server in ldapservers.",

    // Passwords, one-time codes and security keys.
    WrongPassword "wrong_password",
    EmptyPassword "empty_password",
    RefusedBySshd "refused_by_sshd"
        "sshd refused the account itself, and sent a filler. Check that the host has the user, and its AllowUsers.",
    RepeatedPassword "repeated_password" "The same wrong password came again. A device may have it saved.",
    PreviousPassword "previous_password" "This was the user's last password. A device may have it saved.",
    WrongCode "wrong_code",
    TooManyWrongCodes "too_many_wrong_codes"
        "So many codes were wrong lately that none is checked from this source. Set the user's active to true.",
    WrongAnswer "wrong_answer",
    CodeReused "code_reused" "Each code works once. Wait for the next one.",
    CodeMissing "code_missing" "This login cannot prompt. Append the code to the password, or set the policy's second_factor to not_asked.",
    TooManyCodes "too_many_codes" "Five codes were sent and none was used. Wait 10 minutes.",
    DeliveryFailed "delivery_failed" "Check the server that was sent to. A system event has the cause.",
    StaleLink "stale_link" "The link was used or has expired. Set the user's reissue_token.",
    TokenOutOfSync "token_out_of_sync" "Log in with the token's very next code to resynchronise it.",
    TokenLocked "token_locked" "Unlock the token in fortitokens, or give the user another.",
    NoToken "no_token" "Give the user a token, or send no code.",
    NoPassword "no_password" "The user logs in with a code alone (ftk_only).",
    SecondFactorRequired "second_factor_required"
        "The policy needs a password and a token. Give the user both, or change its second_factor.",
    FidoOnly "fido_only" "A user with fido set is not let in on a password alone. Add a token.",
    PasswordAndKey "password_and_key",
    WrongKey "wrong_key" "A key works only at the address where it was registered.",

    // Browser sessions, password changes and password recovery.
    SelfService "self_service",
    LinkSent "link_sent",
    NoRecovery "no_recovery"
        "Recovery needs an active local user with a password and an email, and 5 minutes between mails.",
    SessionEnded "session_ended" "Sign in again.",
    BadCsrf "bad_csrf" "A request with the console's cookie needs its X-CSRF-Token header.",
    PasswordChangeRequired "password_change_required"
        "Log in by a method that can prompt, or clear the user's change_password. A directory's \
        user must change the password there.",
    NewPasswordRefused "new_password_refused"
        "The new password broke the password policy, or was not typed the same twice.",
    AnswersThrottled "answers_throttled" "Too many wrong recovery answers. Wait 15 minutes.",

    // The account is locked or disabled.
    Locked "locked" "Too many failures. Wait until locked_until, or set active to true.",
    LockedPermanently "locked_permanently" "Too many failures. Set the user's active to true.",
    LockedByAdmin "locked_by_admin" "Set the user's is_locked to false.",
    Inactive "inactive" "The account went unused too long. Set the user's active to true.",
    Expired "expired" "Move or clear the user's expires_at.",
    PasswordExpired "password_expired"
        "Set a new password, or set active to true to have the user choose one.",
    ActivationExpired "activation_expired" "Set the user's active to true, which sends a new link.",
    Disabled "disabled" "See the user's reason, and set active to true.",

    // Attacks that Postern has noticed, and what it does about them.
    CodesGuessed "codes_guessed"
        "Wrong codes keep locking this user, so the password is probably stolen. Change it.",
    Spray "spray" "Logins under many names have failed. See source_max_failures in loginprotection.",
    SourceBlocked "source_blocked" "The source has failed under many names. Delete it from blockedsources.",
    ShedDuringSpray "shed_during_spray"
        "The client is being sprayed, and this password could not be checked in time. Try again.",

    // A policy or a usage limit stands in the way.
    GroupNotAllowed "group_not_allowed" "Add the user to one of the policy's groups.",
    ClientInNoPolicy "client_in_no_policy"
        "Attach the client to a policy in radiuspolicyclient or tacpluspolicyclient.",
    NoPolicyMatched "no_policy_matched"
        "The request meets the conditions of none of this client's policies. explain says which it misses.",
    UnsupportedMethod "unsupported_method" "Set the device to use PAP, CHAP, MS-CHAPv2, PEAP, EAP-TTLS or EAP-TLS.",
    MethodNotAllowed "method_not_allowed" "Add the method to the policy's methods.",
    UnknownMac "unknown_mac" "Add the address to macdevices.",
    MacMismatch "mac_mismatch" "A bypass needs the same address in Calling-Station-Id, or else Call-Check.",
    MacGroupNotAllowed "mac_group_not_allowed" "Add the device to one of the policy's mac_groups.",
    UsageLimit "usage_limit" "Set the user's active to true, which starts the totals afresh.",
    TooManySessions "too_many_sessions"
        "End one of the user's radiussessions, or raise max_sessions in the usage profile.",
    DisconnectFailed "disconnect_failed"
        "Turn on dynamic authorization on the device, with this secret and disconnect_port.",
    PasswordNotReversible "password_not_reversible"
        "This method needs storage set to reversible in the user's password policy. \
        Then set the password again, or log in once by PAP.",

    // TACACS+ authorization.
    NoRule "no_rule" "Add one of the user's groups to a rule in tacplusrules, and check that rule's conditions.",
    PrivilegeTooHigh "privilege_too_high" "Raise the privilege_level of one of the user's rules.",
    CommandDenied "command_denied" "Permit it in the commands of one of the user's rules.",
    ServiceDenied "service_denied"
        "Add it to the services of one of the user's rules. A shell needs a privilege_level.",
    ArgumentDenied "argument_denied"
        "The device insists on an argument. Add it to that service's attributes in the rule.",

    // The conversation with a device went wrong.
    Aborted "aborted",
    Abandoned "abandoned",
    StaleChallenge "stale_challenge"
        "The challenge was already answered, has expired or is someone else's. Log in again.",
    WrongSharedSecret "wrong_shared_secret" "Set the same secret on the device and its client.",
    ReplyTooLarge "reply_too_large"
        "The reply is over 4096 bytes. Remove attributes from the user or their groups.",

    // The REST API.
    BadCredentials "bad_credentials" "Send an administrator's name and API key by Basic authentication.",
    UntrustedHost "untrusted_host" "Add this address to the administrator's trusted_hosts.",
    Throttled "throttled" "Too many failures came from this address. Wait a minute.",
    Forbidden "forbidden" "Give the administrator a profile with the permission.",
    Refused "refused",

    // Signing in and out, OAuth and OpenID Connect.
    SignedIn "signed_in",
    SignedOut "signed_out",
    SignInNeeded "sign_in_needed",
    ConsentDenied "consent_denied",
    TokenIssued "token_issued",
    TokenRefreshed "token_refreshed",
    TokenRevoked "token_revoked",
    UnknownApplication "unknown_application" "Give the application its client_id from oauthclients.",
    WrongClientSecret "wrong_client_secret" "Make a new one with the client's rotatesecret.",
    UnregisteredRedirect "unregistered_redirect"
        "Add the exact address to the client's redirect_uris or post_logout_redirect_uris.",
    GrantNotAllowed "grant_not_allowed" "Add it to the client's grant_types or scopes.",
    InvalidGrant "invalid_grant"
        "The code or refresh token is unknown or expired, or redirect_uri or code_verifier differs.",
    GrantReused "grant_reused"
        "A code or refresh token came twice, so its tokens are revoked. It may have been stolen.",
    InvalidToken "invalid_token",
    StaleForm "stale_form" "The page was open too long, or the browser blocks cookies.",
    FabricSecondFactor "fabric_second_factor"
        "Fabric cannot ask for a code. Give it an administrator of its own, with no second factor.",

    // Packets and connections that were not served.
    UnknownClient "unknown_client" "Add this address to radiusclients or tacplusclients.",
    Malformed "malformed",
    UnsupportedPacket "unsupported_packet" "This port does not serve that type of packet.",
    WrongMessageAuthenticator "wrong_message_authenticator"
        "Set the same secret on the device and its client.",
    MissingMessageAuthenticator "missing_message_authenticator"
        "Make the device send one. Proxy-State, EAP, Status-Server and the client's \
        require_message_authenticator each demand it.",
    Duplicate "duplicate",
    WrongObfuscation "wrong_obfuscation"
        "Set the shared secret on the device. Over TLS it must set the unencrypted flag instead.",
    TimedOut "timed_out" "The peer did not finish sending a packet, or did not read its reply.",
    TlsFailed "tls_failed"
        "Check that the peer uses TLS and trusts the server's certificate. A device's own must \
        match its client's certificate_name and certificate_authority.",

    // The server itself.
    Overloaded "overloaded" "A queue or table is full; see the limits in the documentation.",
    StoreUnavailable "store_unavailable" "The disk or the database failed. See /readyz and the server's log.",
    Uploaded "uploaded",
    UploadFailed "upload_failed" "Check the server in ftpservers. It is tried again in 10 minutes.",
    KeyReset "key_reset",
    MembershipExpired "membership_expired",
    UnknownCommunity "unknown_community" "Add the community in snmp, with a host that may query it.",
    EventsLost "events_lost" "The disk could not keep up, or is full.",
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_reason_is_documented() {
        let page = include_str!("../../../docs/events.md");
        for code in super::Reason::ALL.iter().map(|reason| reason.code()) {
            assert!(page.contains(&format!("`{code}`")), "docs/events.md lacks {code}");
        }
    }
}
