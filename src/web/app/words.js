// The words that people see for reasons, fields and choices.

/** @type {Record<string, string>} */
const REASONS = {
  password: "Signed in with a password",
  password_and_code: "Signed in with a password and a code",
  password_and_push: "Signed in with a password and a push",
  password_and_key: "Signed in with a password and a security key",
  code: "Signed in with a code",
  push: "Signed in by a push",
  password_changed: "Signed in and chose a new password",
  authorized: "Permitted",
  accounted: "Accounting recorded",
  status_server: "A device's health check",
  mac_bypass: "Let in by its MAC address",
  unlisted_mac_bypass: "Let in as an unlisted device",
  served: "API call",
  refused: "API call refused",
  code_asked: "Asked for a second factor",
  new_password_asked: "Asked for a new password",
  activated: "A token's QR code was shown",
  self_service: "Changed their own account",
  link_sent: "A recovery link was mailed",
  no_recovery: "No recovery link was mailed",
  unknown_user: "No user has this name",
  unknown_realm: "The name's realm is not known",
  unknown_client: "An unknown device is sending requests",
  unknown_mac: "The MAC address is not known",
  unknown_community: "The SNMP community is not known",
  not_imported: "The user was never imported",
  entry_changed: "The name now belongs to another directory entry",
  locked_in_directory: "The account is locked in the directory",
  name_differs: "The name must be spelt another way",
  password_not_local: "Another server keeps this password",
  password_not_reversible: "The stored password cannot answer this method",
  remote_unavailable: "The realm's server does not answer",
  wrong_code: "Wrong one-time code",
  wrong_key: "The security key was not accepted",
  wrong_answer: "Wrong recovery answer",
  code_reused: "The code was already used",
  code_missing: "The one-time code is missing",
  token_out_of_sync: "The token is out of step",
  token_locked: "The token is locked",
  no_token: "The user has no token",
  no_password: "The user has no password",
  no_push: "No push could be sent",
  second_factor_required: "The policy needs a second factor",
  fido_only: "A password alone is not enough for this user",
  password_change_required: "The password must be changed first",
  locked: "Locked for a while after failed logins",
  locked_permanently: "Locked after failed logins",
  locked_by_admin: "Locked by an administrator",
  inactive: "Disabled after going unused",
  expired: "The account has expired",
  password_expired: "The password has expired",
  activation_expired: "The token's activation link went unused",
  disabled: "The account is disabled",
  group_not_allowed: "The policy admits none of the user's groups",
  mac_group_not_allowed: "The policy admits none of the device's groups",
  mac_mismatch: "The MAC address is not the device's own",
  client_in_no_policy: "The client is in no policy",
  no_policy_matched: "No policy fits the request",
  method_not_allowed: "The policy does not allow this method",
  usage_limit: "The usage limit is reached",
  no_rule: "No TACACS+ rule covers the user",
  privilege_too_high: "The privilege level is too high",
  command_denied: "No rule permits the command",
  service_denied: "No rule permits the service",
  argument_denied: "No rule grants an argument that the device demands",
  aborted: "The user cancelled the prompt",
  abandoned: "The prompt was never answered",
  stale_challenge: "The prompt had expired",
  stale_link: "The link no longer works",
  wrong_shared_secret: "The device has another shared secret",
  wrong_message_authenticator: "The signature is wrong, so the secrets probably differ",
  missing_message_authenticator: "The request is not signed",
  wrong_obfuscation: "The device's TACACS+ encryption is set wrongly",
  bad_credentials: "The API key is missing or wrong",
  bad_csrf: "A request lacked its CSRF token",
  session_ended: "The browser's session had ended",
  untrusted_host: "The administrator is outside their trusted hosts",
  throttled: "Too many failures from this address",
  answers_throttled: "Too many wrong recovery answers",
  forbidden: "The administrator lacks the permission",
  malformed: "Not a valid request",
  duplicate: "A repeated request",
  tls_failed: "The TLS handshake failed",
  overloaded: "The server was too busy",
  store_unavailable: "The disk or the database failed",
  signed_in: "Signed in to an application",
  unknown_application: "The application is not known",
  unregistered_redirect: "The application's return address is not registered",
  invalid_grant: "The code or refresh token is not valid",
  grant_reused: "A code or refresh token came twice",
  stale_form: "The sign-in page had expired",
  membership_expired: "A temporary group membership ended",
  key_reset: "An API key was reset on the server",
};

/** In place of an event's hint, where that is missing or speaks in the API's terms. @type {Record<string, string>} */
const REMEDIES = {
  wrong_password: "Have the user try again, or set a new password.",
  wrong_code: "Check the clock of the user's phone, or give them a new token.",
  push_unanswered: "Check that pushes reach the user.",
  unknown_user: "Check the spelling, or add the user.",
  locked: "Wait for the lock to end, or unlock the user.",
  locked_permanently: "Unlock the user.",
  locked_by_admin: "Unlock the user, if the cause has passed.",
  inactive: "Enable the user.",
  disabled: "Open the user to see why, and enable them.",
  expired: "Move or clear the user's expiry date.",
  password_expired: "Reset the password, or enable the user to have them choose one.",
  activation_expired: "Enable the user, which makes a new link.",
  usage_limit: "Enable the user, which starts the totals afresh.",
  token_locked: "Unlock the token, or give the user another.",
  fido_only: "Devices cannot ask for a security key. Enrol a token.",
  second_factor_required: "Give the user a password and a token, or relax the policy.",
  client_in_no_policy: "Open the client, and add a policy.",
  no_rule: "Add one of the user's groups to a rule.",
  privilege_too_high: "Raise the privilege level of one of the user's rules.",
  unknown_client: "If it is yours, add it as a client.",
};

/** @type {Record<string, string>} */
const NAMES = {
  ftk: "Hardware token",
  ftm: "Authenticator app",
  dual: "E-mail and SMS",
  email: "E-mail",
  ftk_only: "Code only, with no password",
  ftm_act_method: "Send activation links by",
  fido: "Security keys",
  is_locked: "Locked by an administrator",
  change_password: "Must change password",
  initial_groups: "Groups",
  attr_val: "Value",
  mschapv2: "MS-CHAPv2",
  eap_mschapv2: "EAP-MSCHAPv2",
  eap_tls: "EAP-TLS",
  eap_ttls: "EAP-TTLS",
  oauth: "OAuth",
  cert_id: "Certificate ID",
  csr: "Signing request",
  mab: "MAC bypass",
  unknown_mac_devices: "Admit unlisted MAC devices",
  tacacs: "TACACS+",
  ftp_2: "Second FTP server",
  sn: "Serial number",
  redirect_uris: "Redirect URIs",
  post_logout_redirect_uris: "Redirect URIs after signing out",
  starttls: "StartTLS",
  openldap: "OpenLDAP",
  failed_login_lockout: "Lock after failed logins",
  failed_login_lockout_max_attempts: "Failures in a row",
  failed_login_lockout_permanent: "Lock until an administrator unlocks",
  failed_login_lockout_period: "Length of a lock",
  source_max_failures: "Failures that block a source",
  inactivity_lockout: "Disable unused accounts",
  inactivity_lockout_period: "Days unused",
};

const CAPITALS =
  /\b(api|ca|chap|coa|cpu|crl|csr|csv|dn|dns|eap|ftp|hotp|iam|id|ip|ldap|mac|nas|pap|peap|pem|radius|scep|sftp|sha\d+|sms|smtp|snmp|sso|tcp|tls|totp|ttls|udp|upn|uri|url|vlan)\b/g;

/** A field's help, without what only a script needs to know. @param {string} text */
export const helpOf = (text) =>
  text
    .replace(/,? by name or URI| It needs change_\w+\./, "")
    .replace(/^By name or URI[;.] ?(.?)/, (_, first) => first.toUpperCase())
    .replace(/\bnull\b/g, "empty")
    .replace(/\b(macdevices|scepreqs|usercerts)\b/g, (path) => `“${titleOf(path)}”`)
    .replace(/\b(ft[km]|mab)\b|\b[a-z]+(_[a-z]+)+\b/g, (name) => `“${label(name)}”`);

/** What a resource is, without its sentences about HTTP. @param {{ path: string, about: string }} resource */
export function aboutOf({ path, about }) {
  if (path === "recovery")
    return "A backup holds every record and secret. Restoring one needs Full access.";
  return about
    .split(/(?<=\.) /)
    .filter((sentence) => !/\b(GET|POST|PUT|PATCH|DELETE)\b/.test(sentence))
    .join(" ");
}

/** @param {string} name */
export function label(name) {
  if (Object.hasOwn(NAMES, name)) return NAMES[name];
  if (!/^[\w-]+$/.test(name)) return name;
  const words = name.replace(/[_-]/g, " ").replace(CAPITALS, (word) => word.toUpperCase());
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/** Most codes that are not listed read well as they are. @param {string} reason */
export const meaning = (reason) => REASONS[reason] ?? label(reason);

/** @param {{ reason?: string, hint?: string }} event */
export const remedy = (event) => REMEDIES[event.reason ?? ""] ?? event.hint ?? "";

/** The index of all resources, by topic. One that is not listed appears under "Other". @type {Record<string, Record<string, string>>} */
export const TOPICS = {
  People: {
    localusers: "Users",
    usergroups: "Groups",
    "localgroup-memberships": "Group memberships",
    fortitokens: "Tokens",
    "fortitokens/import": "Import tokens",
    fortitokenmobileprovisioning: "App token settings",
    fortitokenmobilelicenses: "App token batches",
    securitykeys: "Security keys",
    passwordpolicies: "Password policies",
    userlockoutpolicy: "Lockout",
    loginprotection: "Smart lockout and sprays",
    blockedsources: "Blocked sources",
  },
  RADIUS: {
    radiusclients: "RADIUS clients",
    radiuspolicies: "RADIUS policies",
    radiuspolicyclient: "RADIUS clients in policies",
    devicegroups: "Device groups",
    timeranges: "Time ranges",
    radiussessions: "Sessions",
    usageprofiles: "Usage profiles",
    macdevices: "MAC devices",
    macgroups: "MAC groups",
    "macgroup-memberships": "MAC group memberships",
  },
  "TACACS+": {
    tacplusclients: "TACACS+ clients",
    tacpluspolicies: "TACACS+ policies",
    tacpluspolicyclient: "TACACS+ clients in policies",
    tacplusrules: "TACACS+ rules",
    tacplusruletemplates: "TACACS+ rule templates",
  },
  Certificates: {
    certificateauthority: "Certificate authority",
    usercerts: "User certificates",
    "usercerts/renew": "Renew a certificate",
    "usercerts/pem": "Certificates in PEM",
    scepreqs: "SCEP requests and invitations",
    scepsettings: "SCEP settings",
    trustedcas: "Trusted CAs",
  },
  Directories: {
    realms: "Realms",
    ldapservers: "LDAP servers",
    ldapusers: "LDAP users",
    radiusservers: "RADIUS servers",
    radiususers: "RADIUS users",
    deletedldapusers: "Deleted LDAP users",
    deletedradiususers: "Deleted RADIUS users",
  },
  "Single sign-on": {
    ssosettings: "SSO settings",
    ssosessions: "SSO logons",
    ssogroup: "SSO groups",
    fgtgroupfilter: "Group filters",
    ssoauth: "Log a user on or off",
  },
  Applications: {
    oauthclients: "OAuth clients",
    oauthtokens: "OAuth and Fabric tokens",
    oauthsettings: "OAuth settings",
    oauthkeys: "Signing keys",
    iamaccounts: "IAM accounts",
    iamusers: "IAM users",
  },
  Messages: {
    smtpservers: "Mail servers",
    smsgateway: "SMS gateway",
    fortiguardmessages: "SMS quota",
    pushsettings: "Push",
    "system/external_ip_fqdn": "External address",
  },
  Administration: {
    localapiadmin: "Administrators",
    adminprofiles: "Administrator profiles",
    websettings: "Console and portal",
    systeminfo: "System information",
    licensing: "Licence",
    upgrade: "Upgrade",
  },
  Operations: {
    recovery: "Backup and restore",
    scheduledbackupsettings: "Scheduled backups",
    "scheduledbackupsettings/run": "Upload a backup now",
    ftpservers: "Upload servers",
    logsettings: "Log settings",
    "logsettings/run": "Upload logs now",
    syslogservers: "Syslog servers",
    snmpgeneral: "SNMP settings",
    snmp: "SNMP communities",
  },
};

/** @type {Record<string, string>} */
const TITLES = Object.assign(
  {
    radiusattributes: "RADIUS reply attributes",
    rotatekey: "Replace the API key",
    setuplink: "Make a console set-up link",
    sendoobtoken: "Send a code",
    verifyrecoveryanswer: "Check a recovery answer",
    rotatesecret: "Replace the secret",
    coa: "Change authorization",
    ssofilterobjects: "Filter entries",
    "snmp/{parent}/hosts": "SNMP hosts",
    "ldapservers/{parent}/import": "Import users",
    "ldapservers/{parent}/test": "Test the connection",
    auth: "Check credentials",
    realmauth: "Check credentials in a realm",
    pushauth: "Send a push",
    pushauthresp: "Answer a push",
    pushpoll: "Poll a push",
    explain: "Explain a login",
    lockedusers: "Locked users",
    fortiguardsms: "SMS quota",
    scepregs: "SCEP requests and invitations",
    "csv/localusers": "Users as CSV",
  },
  ...Object.values(TOPICS),
);

/** @param {string} path */
export const titleOf = (path) =>
  TITLES[path] ??
  TITLES[path.replace(/.*\//, "")] ??
  label(path.replace(/.*}\//, "").replace("/", " "));
