// What to paste into a device. These follow the examples in docs/radius.md and docs/tacacs.md.

/** @typedef {Record<string, (server: string, secret: string) => string>} Snippets By maker. */

/** @type {Snippets} */
export const RADIUS = {
  FortiGate: (server, secret) => `config user radius
    edit postern
        set server ${server}
        set secret ${secret}
        set auth-type pap
        config accounting-server
            edit 1
                set status enable
                set server ${server}
                set secret ${secret}
            next
        end
    next
end`,
  "Cisco IOS": (server, secret) => `aaa new-model
radius server postern
 address ipv4 ${server} auth-port 1812 acct-port 1813
 key ${secret}
aaa authentication dot1x default group radius
aaa authorization network default group radius
aaa accounting dot1x default start-stop group radius`,
  MikroTik: (
    server,
    secret,
  ) => `/radius add service=ppp,login address=${server} secret=${secret} timeout=5s
/ppp aaa set use-radius=yes accounting=yes interim-update=10m
/user aaa set use-radius=yes`,
  pam_radius: (server, secret) => `# /etc/pam_radius_auth.conf, readable only by root
${server}:1812 ${secret} 5`,
};

/** @type {Snippets} */
export const TACACS = {
  "Cisco IOS": (server, secret) => `aaa new-model
tacacs server POSTERN
 address ipv4 ${server}
 key ${secret}
 single-connection
aaa authentication login default group tacacs+ local
aaa authorization exec default group tacacs+ local
aaa authorization commands 15 default group tacacs+ local
aaa accounting commands 15 default start-stop group tacacs+`,
  "Cisco NX-OS": (server, secret) => `feature tacacs+
tacacs-server host ${server} key ${secret}
aaa group server tacacs+ POSTERN
  server ${server}
  use-vrf management
aaa authentication login default group POSTERN
aaa authentication login ascii-authentication
aaa authorization commands default group POSTERN local
aaa accounting default group POSTERN`,
  Junos: (server, secret) => `set system tacplus-server ${server} secret ${secret}
set system tacplus-server ${server} single-connection
set system authentication-order tacplus
set system login user operators class operator`,
  "Arista EOS": (server, secret) => `tacacs-server host ${server} single-connection key ${secret}
aaa authentication login default group tacacs+ local
aaa authorization exec default group tacacs+ local
aaa authorization commands all default group tacacs+ local
aaa accounting commands all default start-stop group tacacs+`,
  FortiGate: (server, secret) => `config user tacacs+
    edit "postern"
        set server "${server}"
        set key ${secret}
        set authen-type ascii
        set authorization enable
    next
end`,
};
