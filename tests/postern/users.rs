//! Users, groups, memberships, tokens and attributes, through the API.

use crate::support::*;

#[test]
fn every_field_is_kept_and_every_limit_is_enforced() {
    let server = TestSite::new("").start();
    let limits = [
        ("username", 253),
        ("address", 80),
        ("city", 40),
        ("state", 40),
        ("first_name", 30),
        ("last_name", 30),
        ("phone_number", 25),
        ("custom1", 255),
        ("custom2", 255),
        ("custom3", 255),
        ("company", 255),
        ("department", 255),
    ];
    let mut body = json!({
        "password": "p".repeat(50), "country": "GB", "email": "a@example.com", "mobile_number": "+44-7700900123",
        "expires_at": "2099-01-01T00:00:00+00:00", "is_locked": true, "ftm_act_method": "sms", "change_password": true,
    });
    limits.iter().for_each(|(field, max)| body[field] = "a".repeat(*max).into());
    let too_long = limits
        .iter()
        .chain(&[("password", 50)])
        .map(|(field, max)| (*field, json!("a".repeat(max + 1))));
    for (field, value) in too_long.chain([
        ("username", json!("a b")),
        ("username", json!("")),
        ("password", json!("short")),
        ("country", json!("XX")),
        ("email", json!("a@b@c")),
        ("email", json!("a@example.com\r\nBcc: b@example.com")),
        ("mobile_number", json!("07700900123")),
        ("mobile_number", json!("")),
        ("expires_at", json!("2001-01-01")),
        ("active", json!("maybe")),
        ("reason", json!(9)),
        ("token_type", json!("ftc")),
        ("token_fas", json!(true)),
        ("city", json!(["list"])),
        ("ftk_only", json!(true)),
    ]) {
        let mut bad = body.clone();
        bad[field] = value;
        assert!(
            server.send_json("POST", "localusers/", bad).expect_status(400).json()["localusers"]
                [field][0]
                .is_string(),
            "{field}"
        );
    }
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);

    let created = server.send_json("POST", "localusers/", body.clone()).expect_status(201);
    assert_eq!(created.headers["location"], format!("{}/api/v1/localusers/2/", server.origin));
    let server = server.kill().start();
    let user = server.get("localusers/2/");
    assert_eq!(user, created.json());
    for (field, value) in body.as_object().unwrap() {
        assert_eq!(user.get(field), (field != "password").then_some(value), "{field}");
    }
    assert_eq!(server.patch("localusers/2/", user.clone()), user, "what was read can be sent back");
    assert_eq!(
        server.patch("localusers/2/", json!({ "username": "b", "id": 9, "mobile": 1 })),
        user,
        "ignored keys"
    );
    assert_eq!(server.get("localusers/2/?abridged=1").as_object().unwrap().len(), 20);

    body["username"] = "A".repeat(253).into();
    server
        .send_json("POST", "localusers/", body)
        .expect_bad_request("A user with that username already exists.");
}

#[test]
fn a_token_has_one_holder() {
    let server = TestSite::new("").start();
    for (serial, form, locked) in [("L", "ftk", true), ("H", "ftk", false), ("S", "ftm", false)] {
        server.create("fortitokens/", json!({ "serial": serial, "type": form, "seed": OTP_SEED, "locked": locked, "license": serial }));
    }
    for seed in ["not base32!", "GEZDGNBV", ""] {
        server
            .send_json("POST", "fortitokens/", json!({ "serial": "X", "seed": seed }))
            .expect_bad_request("seed");
    }
    let (ann, bob) = (server.add_user("ann"), server.add_user("bob"));
    let token = |user: Value| json!([user["token_auth"], user["token_type"], user["token_serial"]]);
    assert_eq!(
        token(server.patch(&ann, json!({ "token_auth": true, "token_type": "ftk" }))),
        json!([true, "ftk", "H"])
    );
    for serial in ["H", "L", "missing"] {
        let refused = server
            .send_json("PATCH", &bob, json!({ "token_serial": serial, "city": "X" }))
            .expect_status(400);
        assert_eq!(
            refused.json(),
            json!({ "error": "This serial number is not available for use." })
        );
    }
    assert_eq!(server.get(&bob)["city"], "", "nothing is half applied");
    server
        .send_json("PATCH", &bob, json!({ "token_type": "ftk" }))
        .expect_bad_request("No token of this type");
    server.send_json("PATCH", &bob, json!({ "token_auth": true })).expect_bad_request("token_type");
    assert_eq!(
        token(server.patch(&bob, json!({ "token_serial": "S" }))),
        json!([true, "ftm", "S"])
    );
    assert_eq!(
        server.list_field("localusers/?token_serial__iexact=s&token_type=ftm", "username"),
        json!(["bob"])
    );
    assert_eq!(
        server.list_field("fortitokens/?status=assigned", "sub_type"),
        json!([null, "default"])
    );
    assert_eq!(server.list_field("fortitokens/?type=ftk&license=L", "serial"), json!(["L"]));

    server.patch(&bob, json!({ "ftk_only": true }));
    server.send_json("PATCH", &bob, json!({ "token_auth": false })).expect_bad_request("ftk_only");
    server.send_json("PATCH", &bob, json!({ "ftk_only": false })).expect_bad_request("password");
    let cleared =
        server.patch(&bob, json!({ "ftk_only": false, "password": PASSWORD, "token_type": "" }));
    assert_eq!(token(cleared), json!([false, null, ""]));
    server.delete(&ann);
    assert_eq!(
        server.list_field("fortitokens/?status=available", "serial"),
        json!(["L", "H", "S"])
    );
}

#[test]
fn groups_and_memberships_are_two_views_of_one_thing() {
    let server = TestSite::new("").start();
    let [ann, bob, cy] = ["ann", "bob", "cy"].map(|name| server.add_user(name));
    let group = server.create(
        "usergroups/",
        json!({ "name": "staff", "users": [ann.trim_end_matches('/'), bob] }),
    );
    let twin =
        server.send_json("POST", "usergroups/", json!({ "name": "staff" })).expect_status(400);
    assert_eq!(
        twin.json(),
        json!({ "usergroups": { "name": ["A user group with that name already exists."] } })
    );
    server
        .send_json("PATCH", &group, json!({ "users": [cy, "/api/v1/localusers/99/"] }))
        .expect_bad_request("no user 99");
    server
        .send_json("PATCH", &group, json!({ "users": [group] }))
        .expect_bad_request("must be a URI");
    assert_eq!(server.patch(&group, json!({ "users": [bob, cy] }))["users"], json!([bob, cy]));
    assert_eq!(server.get(&format!("{group}?return_members=false")).get("users"), None);

    let membership =
        server.create("localgroup-memberships/", json!({ "group": group, "user": ann }));
    server
        .send_json("POST", "localgroup-memberships/", json!({ "group": group, "user": ann }))
        .expect_bad_request("already");
    assert_eq!(server.get(&ann)["user_groups"], json!([group]));
    for (filter, names) in [
        ("group=1", json!(["bob", "cy", "ann"])),
        ("user__in=2,4", json!(["cy", "ann"])),
        ("username__iexact=BOB&group_name__icontains=TAF", json!(["bob"])),
        ("group=2", json!([])),
    ] {
        assert_eq!(
            server.list_field(&format!("localgroup-memberships/?{filter}"), "username"),
            names
        );
    }
    server.delete(&membership);
    server.delete(&bob);
    assert_eq!(server.get(&group)["users"], json!([cy]));
}

#[test]
fn whole_lists_are_replaced_whole_or_not_at_all() {
    let server = TestSite::new("").start();
    let kept = server.create("usergroups/", json!({ "name": "kept" }));
    server.create("usergroups/", json!({ "name": "gone" }));
    let names = || server.list_field("usergroups/", "name");
    for method in ["PUT", "DELETE"] {
        server
            .send_json(method, "usergroups/?nmae=gone", json!({ "objects": [] }))
            .expect_bad_request("nmae");
    }
    server.send_json("PUT", "usergroups/", json!({ "name": "x" })).expect_bad_request("objects");
    server
        .send_json("PUT", "usergroups/", json!({ "objects": [{ "name": "a" }, { "name": "a" }] }))
        .expect_bad_request("exists");
    assert_eq!(names(), json!(["kept", "gone"]));
    server
        .send_json(
            "PUT",
            "usergroups/",
            json!({ "objects": [{ "name": "new" }, server.get(&kept)] }),
        )
        .expect_status(204);
    assert_eq!(server.list_field("usergroups/", "id"), json!([1, 3]));
    server.delete("usergroups/?name=new");
    assert_eq!(names(), json!(["kept"]));
}

#[test]
fn attributes_belong_to_their_owner() {
    let server = TestSite::new("").start();
    let [ann, bob] =
        ["ann", "bob"].map(|name| format!("{}radiusattributes/", server.add_user(name)));
    let own = server.create(&ann, json!({ "attribute": "Filter-Id", "attr_val": "Staff" }));
    server.create(&bob, json!({ "attribute": "Idle-Timeout", "attr_val": 5 }));
    let list = server.get(&ann);
    assert_eq!(list["objects"], list["radius_attributes"]);
    let expected = json!({ "id": 1, "resource_uri": own, "owner": "/api/v1/localusers/2/", "vendor": "Default", "attribute": "Filter-Id", "attr_val": "Staff" });
    assert_eq!(list["objects"], json!([expected]));
    assert_eq!(
        server.list_field(&format!("{ann}?attr_value__icontains=taf&vendor=Default"), "id"),
        json!([1])
    );

    server
        .send_json("PATCH", &own, json!({ "attribute": "Idle-Timeout" }))
        .expect_bad_request("takes a number");
    server
        .send_json("PATCH", &own, json!({ "attribute": "filter-id" }))
        .expect_bad_request("case-sensitive");
    server
        .send_json("PATCH", &own, json!({ "attribute": "Cisco-AVPair" }))
        .expect_bad_request("belongs to the vendor");
    server.send_json("DELETE", &format!("{bob}1/"), Value::Null).expect_status(404);
    server.send_json("GET", "localusers/9/radiusattributes/", Value::Null).expect_status(404);
    server.delete(&ann);
    assert_eq!(
        (server.list_field(&ann, "id"), server.list_field(&bob, "id")),
        (json!([]), json!([2]))
    );
}

#[test]
fn a_group_brings_its_password_policy() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    let policy = server.create(
        "passwordpolicies/",
        json!({ "name": "long", "min_length": 20, "storage": "reversible" }),
    );
    server
        .send_json("PATCH", &policy, json!({ "max_length": 19 }))
        .expect_bad_request("min_length");
    let group = server
        .create("usergroups/", json!({ "name": "g", "users": [user], "password_policy": policy }));
    server
        .send_json("PATCH", &user, json!({ "password": PASSWORD }))
        .expect_bad_request("at least 20");
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": PASSWORD })),
        "200",
        "the old one still works"
    );
    server
        .send_json("DELETE", "passwordpolicies/1/", Value::Null)
        .expect_bad_request("cannot be deleted");
    server.delete(&policy);
    assert_eq!(server.get(&group)["password_policy"], "Default");
}

#[test]
fn recovery_answers_are_checked_and_throttled() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    server
        .send_json("PATCH", &user, json!({ "recovery_by_question": true }))
        .expect_bad_request("recovery_question");
    server.patch(&user, json!({ "recovery_by_question": true, "recovery_question": "Street?", "recovery_answer": "High Road" }));
    let verify = |answer| {
        server
            .send_json(
                "POST",
                &format!("{user}verifyrecoveryanswer/"),
                json!({ "recovery_answer": answer }),
            )
            .status
    };
    assert_eq!(verify(" high  ROAD"), 202);
    assert_eq!(["a", "b", "c", "d", "e", "High Road"].map(verify), [404, 404, 404, 404, 404, 429]);
    assert_eq!(server.post_auth(json!({ "username": "ann", "password": PASSWORD })), "200");
}

#[test]
fn what_would_fail_open_or_delete_too_much_is_refused() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("हिन्दी");
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED }));
    let mut written_back = server.get(&user);
    written_back["token_serial"] = json!("T");
    server.send_json("PATCH", &user, written_back).expect_bad_request("token_auth");

    server.create("usergroups/", json!({ "name": "staff" }));
    server
        .send_json("DELETE", "usergroups//", Value::Null)
        .expect_bad_request("id in the path is empty");
    let policy = server.create("radiuspolicies/", json!({ "name": "none", "groups": [] }));
    assert_eq!(server.get(&policy)["all_users"], false);

    let list = format!("{user}radiusattributes/");
    server.create(&list, json!({ "attribute": "Tunnel-Password", "attr_val": "hidden" }));
    server.send_json("PUT", &list, server.get(&list)).expect_status(204);
    assert_eq!(server.list_field(&list, "attribute"), json!(["Tunnel-Password"]));
}
