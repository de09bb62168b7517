# From the top of the checkout:
#   rpmbuild -bb --build-in-place packaging/postern.spec
# With --define "binary FILE", it takes a ready binary.

%global debug_package %{nil}
%global units /usr/lib/systemd/system

Name:           postern
Version:        %(sed -n '/^version = /{s/.*"\(.*\)"/\1/; s/-/~/; p; q}' Cargo.toml)
Release:        1%{?dist}
Summary:        RADIUS and TACACS+ server with one-time codes and a REST API
License:        Apache-2.0
Packager:       The Postern project <postern@example.invalid>
Requires:       /usr/bin/kill
Requires(pre):  systemd
Recommends:     ca-certificates

%description
Postern answers RADIUS and TACACS+ from one user store, checks one-time
codes, and enforces lockout and inactivity policies.

%build
%{!?binary:cargo build --locked --release --target-dir target}

%install
packaging/stage "%{?binary}%{!?binary:target/release/postern}" "%{buildroot}"
strip "%{buildroot}/usr/bin/postern"
mv "%{buildroot}/usr/share/zsh/vendor-completions" "%{buildroot}/usr/share/zsh/site-functions"
sed -i 's/^#install_command = .*/install_command = ["rpm", "--upgrade", "--oldpackage"]/' \
  "%{buildroot}/etc/postern/postern.toml"

# The group must exist before /etc/postern is unpacked.
%pre
systemd-sysusers --replace=/usr/lib/sysusers.d/postern.conf - <<'END'
%(cat systemd/postern.sysusers)
END

%post
if [ "$1" = 1 ]; then
  systemctl --no-reload preset postern.service postern-upgrade.path || :
fi
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || :
fi

%preun
if [ "$1" = 0 ]; then
  systemctl disable --now postern-upgrade.path postern.socket postern.service || :
fi

%postun
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || :
  [ "$1" = 0 ] || systemctl try-restart postern.service || :
fi

# /var/lib/postern is not listed: systemd makes it, and it outlives the package.
%files
/usr/bin/postern
%dir %attr(0750, root, postern) /etc/postern
%config(noreplace) /etc/postern/postern.toml
%{units}/postern*
/usr/lib/sysusers.d/postern.conf
/usr/share/bash-completion/completions/postern
/usr/share/fish/vendor_completions.d/postern.fish
/usr/share/zsh/site-functions/_postern
/usr/share/man/man?/postern*
%doc /usr/share/doc/postern
