//! The `totp` workload: RADIUS logins by PAP with a one-time code appended to the password. Each
//! code is new, so the server must sync it to disk as used before it answers.

use std::fmt::Write;
use std::time::UNIX_EPOCH;

use data_encoding::HEXLOWER;

use crate::freeradius::{FreeRadius, Service};
use crate::measure::Endpoint;
use crate::support::TestServer;
use crate::table::Table;
use crate::udp::Pace;
use crate::{Options, builds, radius, users};

const FREERADIUS_ROW: &str = "FreeRADIUS, with no code";

pub fn run(options: &Options) {
    // A token has one code at a time, so each user logs in once, and each round needs new users.
    let logins_per_round = options.requests / 10;
    let builds = builds::start(options, 0);
    let freeradius = FreeRadius::start(options.users, Service::Pap);
    for build in &builds {
        import_users_with_tokens(&build.server, options.rounds, logins_per_round);
    }

    let mut table = Table::default();
    let mut unused_users = users::shuffled(options.rounds * logins_per_round);
    for _ in 0..options.rounds {
        let rate =
            radius::measure_pap_logins(freeradius.endpoint, options.users, logins_per_round * 2);
        table.add(FREERADIUS_ROW, rate);

        let round_users: Vec<usize> = unused_users.by_ref().take(logins_per_round).collect();
        for build in &builds {
            let requests = requests_with_current_codes(&build.server, &round_users);
            let endpoint = Endpoint::postern(&build.server, "radius");
            table.add(build.name, radius::measure_logins(endpoint, &requests, Pace::Flood));
        }
    }
    table.print("RADIUS PAP with TOTP", &builds::ratio_columns(options, &[FREERADIUS_ROW]));
}

fn token_seed(user: usize) -> Vec<u8> {
    format!("seed-{user:015}").into_bytes()
}

/// Imports one file of tokens for each round, and then a user for each token.
fn import_users_with_tokens(server: &TestServer, rounds: usize, users_per_round: usize) {
    for round in 0..rounds {
        let first_user = round * users_per_round;
        let mut file = String::from("serial,seed_hex\n");
        for user in first_user..first_user + users_per_round {
            writeln!(file, "T{user},{}", HEXLOWER.encode(&token_seed(user))).unwrap();
        }
        server.upload("fortitokens/import/", &[("file", file.as_bytes())]).expect_status(201);
    }
    users::import(server, rounds * users_per_round, |user| {
        format!("{},,,,,{},T{user},,,,,\n", users::name(user), users::password(user))
    });
}

/// Builds a login for each user in `order`. The codes expire, so send the requests straight away.
fn requests_with_current_codes(server: &TestServer, order: &[usize]) -> Vec<Vec<u8>> {
    let period = server.get("fortitokens/1/")["period"].as_u64().unwrap();
    let now = UNIX_EPOCH.elapsed().unwrap().as_secs();
    radius::access_requests(order.iter().copied(), |builder, user| {
        let generator = totp_rs::Builder::new()
            .with_secret(token_seed(user))
            .with_step_duration(period)
            .build()
            .unwrap();
        let code = generator.generate(now);
        builder.add_user_password(format!("{}{code}", users::password(user)).as_bytes());
    })
}
