//! The `totp` workload: RADIUS logins by PAP with a one-time code appended to the password. Each
//! code is new, so the server must sync it to disk as used before it answers.

use std::fmt::Write;
use std::time::UNIX_EPOCH;

use data_encoding::HEXLOWER;

use crate::builds::{self, Build};
use crate::freeradius::{FreeRadius, Job};
use crate::measure::Table;
use crate::support::TestServer;
use crate::{Options, pap, site};

const FREERADIUS_ROW: &str = "FreeRADIUS, with no code";

pub fn run(options: &Options) {
    // A token has one code at a time, so each user logs in once, and each round needs new users.
    let logins_per_round = options.requests / 10;
    let builds = builds::start(options, 0);
    let freeradius = FreeRadius::start(options.users, Job::Pap);
    for build in &builds {
        import_users_with_tokens(&build.server, options.rounds, logins_per_round);
    }

    let mut table = Table::default();
    let mut unused_users = site::shuffled(options.rounds * logins_per_round);
    for _ in 0..options.rounds {
        let sample = pap::logins(
            freeradius.process.0.id(),
            freeradius.address,
            options.users,
            logins_per_round * 2,
        );
        table.add(FREERADIUS_ROW, sample);

        let users: Vec<usize> = unused_users.by_ref().take(logins_per_round).collect();
        for Build { name, server } in &builds {
            let requests = requests_with_current_codes(server, &users);
            table.add(
                name,
                pap::accepted(server.process.0.id(), server.address("radius"), &requests),
            );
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
    site::import(server, rounds * users_per_round, |user| {
        format!("{},,,,,{},T{user},,,,,\n", site::name(user), site::password(user))
    });
}

/// Builds a login for each of `users`. The codes expire, so the requests must be sent straight away.
fn requests_with_current_codes(server: &TestServer, users: &[usize]) -> Vec<Vec<u8>> {
    let period = server.get("fortitokens/1/")["period"].as_u64().unwrap();
    let now = UNIX_EPOCH.elapsed().unwrap().as_secs();
    pap::requests_by(users.iter().copied(), |builder, user| {
        let generator = totp_rs::Builder::new()
            .with_secret(token_seed(user))
            .with_step_duration(period)
            .build()
            .unwrap();
        let code = generator.generate(now);
        builder.add_user_password(format!("{}{code}", site::password(user)).as_bytes());
    })
}
