//! RADIUS logins by PAP with a code appended. Each code is new, and is synced before its answer.

use crate::freeradius::{FreeRadius, Job};
use crate::measure::Table;
use crate::{Options, pap, site};

pub fn run(&Options { users, requests, rounds, .. }: &Options) {
    // A token has one code at a time, so each user logs in once.
    let each = requests / 10;
    let (server, peer) = (site::with_users(0), FreeRadius::start(users, Job::Pap));
    let seed = |user: usize| format!("seed-{user:015}").into_bytes();
    for first in (0..rounds).map(|round| round * each) {
        let row = |user| format!("T{user},{}\n", data_encoding::HEXLOWER.encode(&seed(user)));
        let file =
            "serial,seed_hex\n".to_owned() + &(first..first + each).map(row).collect::<String>();
        server.upload("fortitokens/import/", &[("file", file.as_bytes())]).expect_status(201);
    }
    site::import(&server, rounds * each, |user| {
        format!("{},,,,,{},T{user},,,,,\n", site::name(user), site::password(user))
    });
    let period = server.get("fortitokens/1/")["period"].as_u64().unwrap();
    let (mut table, mut order) = (Table::default(), site::shuffled(rounds * each));
    for _ in 0..rounds {
        table.add(
            "FreeRADIUS, with no code",
            pap::logins(peer.process.0.id(), peer.address, users, each * 2),
        );
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let sent = pap::requests_by(order.by_ref().take(each), |builder, user| {
            let generator =
                totp_rs::Builder::new().with_secret(seed(user)).with_step_duration(period);
            let code = generator.build().unwrap().generate(now);
            builder.add_user_password(format!("{}{code}", site::password(user)).as_bytes());
        });
        table.add("Postern", pap::accepted(server.process.0.id(), server.address("radius"), &sent));
    }
    table.print("RADIUS PAP with TOTP", &["FreeRADIUS, with no code"]);
}
