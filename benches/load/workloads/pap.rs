//! The `pap` workload: RADIUS logins by PAP, beside FreeRADIUS and a UDP echo. It measures each
//! server's top rate, and then its latency at a steady rate.

use crate::echo::EchoServer;
use crate::freeradius::{FreeRadius, Service};
use crate::measure::{self, Endpoint, Latencies, Throughput};
use crate::table::Table;
use crate::udp::Pace;
use crate::{Options, builds, radius, udp};

const FREERADIUS_ROW: &str = "FreeRADIUS";
const ECHO_ROW: &str = "UDP echo";
const LATENCY_ROUND_SECONDS: usize = 3;

struct ComparedServer {
    name: &'static str,
    endpoint: Endpoint,
    /// A slower server is sent fewer requests, so that its rounds take about as long.
    requests_per_round: usize,
}

pub fn run(options: &Options) {
    let builds = builds::start(options, options.users);
    let echo = EchoServer::start_udp();
    let freeradius = FreeRadius::start(options.users, Service::Pap);

    let mut servers = vec![ComparedServer {
        name: FREERADIUS_ROW,
        endpoint: freeradius.endpoint,
        requests_per_round: options.requests / 4,
    }];
    for build in &builds {
        servers.push(ComparedServer {
            name: build.name,
            endpoint: Endpoint::postern(&build.server, "radius"),
            requests_per_round: options.requests,
        });
    }

    let mut freeradius_top_rate: f64 = 0.0;
    for (title, pace) in [("RADIUS PAP", Pace::Flood), ("RADIUS PAP, scattered", Pace::Scattered)] {
        let mut table = Table::default();
        for _ in 0..options.rounds {
            let requests = radius::pap_requests(options.users, options.requests);
            table.add(ECHO_ROW, measure_echo(echo.endpoint, &requests, pace));
            for server in &servers {
                let requests = &requests[..server.requests_per_round];
                let rate = radius::measure_logins(server.endpoint, requests, pace);
                table.add(server.name, rate);
                if server.name == FREERADIUS_ROW {
                    freeradius_top_rate = freeradius_top_rate.max(rate.per_second);
                }
            }
        }
        table.print(title, &builds::ratio_columns(options, &[FREERADIUS_ROW, ECHO_ROW]));
    }

    // Latency means something only at a rate that every server can keep up with.
    print_latencies(options, &servers, freeradius_top_rate / 2.0);
}

fn measure_echo(echo: Endpoint, requests: &[Vec<u8>], pace: Pace) -> Throughput {
    let (rate, exchange) =
        measure::throughput(echo, requests.len(), || udp::exchange(echo.address, requests, pace));
    assert!(exchange.replies == requests);
    rate
}

/// Sends each server `rate` logins a second, and prints its latency over all the rounds.
fn print_latencies(options: &Options, servers: &[ComparedServer], rate: f64) {
    println!("\n| At {rate:.0} a second, in µs | median | p99 | p99.9 |");
    println!("|---|--:|--:|--:|");

    let mut times_by_server = vec![Vec::new(); servers.len()];
    for _ in 0..options.rounds {
        for (server, times) in servers.iter().zip(&mut times_by_server) {
            let requests =
                radius::pap_requests(options.users, rate as usize * LATENCY_ROUND_SECONDS);
            let exchange = udp::exchange(server.endpoint.address, &requests, Pace::PerSecond(rate));
            radius::assert_all_accepted(&requests, &exchange.replies);
            times.extend(exchange.latencies);
        }
    }

    for (server, times) in servers.iter().zip(times_by_server) {
        let latencies = Latencies::new(times);
        println!(
            "| {} | {} | {} | {} |",
            server.name,
            latencies.median().as_micros(),
            latencies.quantile(0.99).as_micros(),
            latencies.quantile(0.999).as_micros()
        );
    }
}
