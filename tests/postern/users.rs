//! Tests of the REST resources for users, groups, memberships, tokens and RADIUS attributes.
//!
//! The built-in administrator has id 1, so the first user that a test creates has id 2.

use crate::support::*;

/// The text fields of a user, each with its maximum length.
const MAX_LENGTHS: [(&str, usize); 12] = [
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
const MAX_PASSWORD_LENGTH: usize = 50;

/// Returns a valid user in which every text field is as long as it may be.
fn longest_valid_user() -> Value {
    let mut user = json!({
        "password": "p".repeat(MAX_PASSWORD_LENGTH),
        "country": "GB",
        "email": "a@example.com",
        "mobile_number": "+44-7700900123",
        "expires_at": "2099-01-01T00:00:00+00:00",
        "is_locked": true,
        "ftm_act_method": "sms",
        "change_password": true,
    });
    for (field, max_length) in MAX_LENGTHS {
        user[field] = json!("a".repeat(max_length));
    }
    user
}

/// Asserts that a user who is valid but for `field` is refused, with an error for that field.
#[track_caller]
fn expect_field_refused(server: &TestServer, field: &str, value: Value) {
    let mut user = longest_valid_user();
    user[field] = value;
    let errors = server.send_json("POST", "localusers/", user).expect_status(400).json();
    assert!(errors["localusers"][field][0].is_string(), "{field}: {errors}");
}

#[test]
fn every_field_is_kept_and_every_limit_is_enforced() {
    let server = TestSite::new("").start();
    for (field, max_length) in MAX_LENGTHS {
        expect_field_refused(&server, field, json!("a".repeat(max_length + 1)));
    }
    for (field, invalid_value) in [
        ("password", json!("a".repeat(MAX_PASSWORD_LENGTH + 1))),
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
    ] {
        expect_field_refused(&server, field, invalid_value);
    }
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);

    // Every field survives a crash, and all but the password can be read back.
    let mut fields = longest_valid_user();
    let created = server.send_json("POST", "localusers/", fields.clone()).expect_status(201);
    assert_eq!(created.headers["location"], format!("{}/api/v1/localusers/2/", server.origin));
    let server = server.kill().start();
    let user = server.get("localusers/2/");
    assert_eq!(user, created.json());
    for (field, value) in fields.as_object().unwrap() {
        let expected = if field == "password" { None } else { Some(value) };
        assert_eq!(user.get(field), expected, "{field}");
    }

    assert_eq!(server.patch("localusers/2/", user.clone()), user, "what was read can be sent back");
    let ignored_keys = json!({ "username": "b", "id": 9, "mobile": 1 });
    assert_eq!(server.patch("localusers/2/", ignored_keys), user);
    assert_eq!(server.get("localusers/2/?abridged=1").as_object().unwrap().len(), 20);

    // Names that differ only in case are the same name.
    fields["username"] = json!("A".repeat(253));
    server
        .send_json("POST", "localusers/", fields)
        .expect_bad_request("A user with that username already exists.");
}

#[test]
fn a_token_has_one_holder() {
    let server = TestSite::new("").start();
    // L is a locked hardware token, H is a usable one, and S is a software token.
    for (serial, token_type, locked) in
        [("L", "ftk", true), ("H", "ftk", false), ("S", "ftm", false)]
    {
        let token = json!({
            "serial": serial,
            "type": token_type,
            "seed": OTP_SEED,
            "locked": locked,
            "license": serial,
        });
        server.create("fortitokens/", token);
    }
    for invalid_seed in ["not base32!", "GEZDGNBV", ""] {
        server
            .send_json("POST", "fortitokens/", json!({ "serial": "X", "seed": invalid_seed }))
            .expect_bad_request("seed");
    }
    let ann = server.add_user("ann");
    let bob = server.add_user("bob");
    let patch_bob = |fields: Value| server.send_json("PATCH", &bob, fields);

    // Asking for a type assigns a free, unlocked token of that type.
    let user = server.patch(&ann, json!({ "token_auth": true, "token_type": "ftk" }));
    assert_eq!(user["token_auth"], true);
    assert_eq!(user["token_type"], "ftk");
    assert_eq!(user["token_serial"], "H");

    // A token that is taken, locked or missing cannot be assigned.
    for serial in ["H", "L", "missing"] {
        let refusal = patch_bob(json!({ "token_serial": serial, "city": "X" })).expect_status(400);
        let expected = json!({ "error": "This serial number is not available for use." });
        assert_eq!(refusal.json(), expected);
    }
    assert_eq!(server.get(&bob)["city"], "", "nothing is half applied");
    patch_bob(json!({ "token_type": "ftk" })).expect_bad_request("No token of this type");
    patch_bob(json!({ "token_auth": true })).expect_bad_request("token_type");

    // Naming a serial sets the other two fields.
    let user = server.patch(&bob, json!({ "token_serial": "S" }));
    assert_eq!(user["token_auth"], true);
    assert_eq!(user["token_type"], "ftm");
    assert_eq!(user["token_serial"], "S");

    assert_eq!(
        server.list_field("localusers/?token_serial__iexact=s&token_type=ftm", "username"),
        json!(["bob"])
    );
    assert_eq!(
        server.list_field("fortitokens/?status=assigned", "sub_type"),
        json!([null, "default"])
    );
    assert_eq!(server.list_field("fortitokens/?type=ftk&license=L", "serial"), json!(["L"]));

    // A token-only user has no password, and must be given one to give up the token.
    server.patch(&bob, json!({ "ftk_only": true }));
    patch_bob(json!({ "token_auth": false })).expect_bad_request("ftk_only");
    patch_bob(json!({ "ftk_only": false })).expect_bad_request("password");
    let user =
        server.patch(&bob, json!({ "ftk_only": false, "password": PASSWORD, "token_type": "" }));
    assert_eq!(user["token_auth"], false);
    assert_eq!(user["token_type"], Value::Null);
    assert_eq!(user["token_serial"], "");

    // Deleting a user frees their token.
    server.delete(&ann);
    assert_eq!(
        server.list_field("fortitokens/?status=available", "serial"),
        json!(["L", "H", "S"])
    );
}

#[test]
fn groups_and_memberships_are_two_views_of_one_thing() {
    let server = TestSite::new("").start();
    let ann = server.add_user("ann");
    let bob = server.add_user("bob");
    let cy = server.add_user("cy");
    let group = server.create(
        "usergroups/",
        json!({ "name": "staff", "users": [ann.trim_end_matches('/'), bob] }),
    );
    let duplicate = server.send_json("POST", "usergroups/", json!({ "name": "staff" }));
    assert_eq!(
        duplicate.expect_status(400).json(),
        json!({ "usergroups": { "name": ["A user group with that name already exists."] } })
    );

    // The first view is the group's `users` field.
    server
        .send_json("PATCH", &group, json!({ "users": [cy, "/api/v1/localusers/99/"] }))
        .expect_bad_request("no user 99");
    server
        .send_json("PATCH", &group, json!({ "users": [group] }))
        .expect_bad_request("must be a URI");
    assert_eq!(server.patch(&group, json!({ "users": [bob, cy] }))["users"], json!([bob, cy]));
    assert_eq!(server.get(&format!("{group}?return_members=false")).get("users"), None);

    // The second view is the list of memberships.
    let ann_in_group = json!({ "group": group, "user": ann });
    let membership = server.create("localgroup-memberships/", ann_in_group.clone());
    server.send_json("POST", "localgroup-memberships/", ann_in_group).expect_bad_request("already");
    assert_eq!(server.get(&ann)["user_groups"], json!([group]));
    for (filter, expected_names) in [
        ("group=1", json!(["bob", "cy", "ann"])),
        ("user__in=2,4", json!(["cy", "ann"])),
        ("username__iexact=BOB&group_name__icontains=TAF", json!(["bob"])),
        ("group=2", json!([])),
    ] {
        let names = server.list_field(&format!("localgroup-memberships/?{filter}"), "username");
        assert_eq!(names, expected_names, "{filter}");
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
    let put_list = |body: Value| server.send_json("PUT", "usergroups/", body);

    // Ignoring a misspelt filter would replace or delete every group.
    for method in ["PUT", "DELETE"] {
        server
            .send_json(method, "usergroups/?nmae=gone", json!({ "objects": [] }))
            .expect_bad_request("nmae");
    }
    put_list(json!({ "name": "x" })).expect_bad_request("objects");
    put_list(json!({ "objects": [{ "name": "a" }, { "name": "a" }] })).expect_bad_request("exists");
    assert_eq!(server.list_field("usergroups/", "name"), json!(["kept", "gone"]));

    // A group that is sent back keeps its id.
    put_list(json!({ "objects": [{ "name": "new" }, server.get(&kept)] })).expect_status(204);
    assert_eq!(server.list_field("usergroups/", "id"), json!([1, 3]));
    server.delete("usergroups/?name=new");
    assert_eq!(server.list_field("usergroups/", "name"), json!(["kept"]));
}

#[test]
fn attributes_belong_to_their_owner() {
    let server = TestSite::new("").start();
    let ann_attributes = format!("{}radiusattributes/", server.add_user("ann"));
    let bob_attributes = format!("{}radiusattributes/", server.add_user("bob"));
    let filter_id =
        server.create(&ann_attributes, json!({ "attribute": "Filter-Id", "attr_val": "Staff" }));
    server.create(&bob_attributes, json!({ "attribute": "Idle-Timeout", "attr_val": 5 }));

    let list = server.get(&ann_attributes);
    assert_eq!(list["objects"], list["radius_attributes"]);
    let expected = json!({
        "id": 1,
        "resource_uri": filter_id,
        "owner": "/api/v1/localusers/2/",
        "vendor": "Default",
        "attribute": "Filter-Id",
        "attr_val": "Staff",
        "policies": [],
        "all_policies": true,
    });
    assert_eq!(list["objects"], json!([expected]));
    let filtered = format!("{ann_attributes}?attr_value__icontains=taf&vendor=Default");
    assert_eq!(server.list_field(&filtered, "id"), json!([1]));

    // A new name must fit the dictionary, and also the value and the vendor that are stored.
    for (new_name, message) in [
        ("Idle-Timeout", "takes a number"),
        ("filter-id", "case-sensitive"),
        ("Cisco-AVPair", "belongs to the vendor"),
    ] {
        server
            .send_json("PATCH", &filter_id, json!({ "attribute": new_name }))
            .expect_bad_request(message);
    }

    // Attribute 1 is Ann's, so Bob's path does not reach it. Deleting her list leaves his alone.
    server.send_json("DELETE", &format!("{bob_attributes}1/"), Value::Null).expect_status(404);
    server.send_json("GET", "localusers/9/radiusattributes/", Value::Null).expect_status(404);
    server.delete(&ann_attributes);
    assert_eq!(server.list_field(&ann_attributes, "id"), json!([]));
    assert_eq!(server.list_field(&bob_attributes, "id"), json!([2]));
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

    let group_fields = json!({ "name": "g", "users": [user], "password_policy": policy });
    let group = server.create("usergroups/", group_fields);
    server
        .send_json("PATCH", &user, json!({ "password": PASSWORD }))
        .expect_bad_request("at least 20");
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": PASSWORD })),
        "200",
        "the old password still works"
    );

    // A group whose policy is deleted falls back to Default, which cannot be deleted.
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
    let recovery = json!({
        "recovery_by_question": true,
        "recovery_question": "Street?",
        "recovery_answer": "High Road",
    });
    server.patch(&user, recovery);
    let verify = |answer: &str| {
        let body = json!({ "recovery_answer": answer });
        server.send_json("POST", &format!("{user}verifyrecoveryanswer/"), body).status
    };

    assert_eq!(verify(" high  ROAD"), 202, "case and spacing do not matter");
    for wrong_answer in ["a", "b", "c", "d", "e"] {
        assert_eq!(verify(wrong_answer), 404, "{wrong_answer}");
    }
    assert_eq!(verify("High Road"), 429, "five wrong answers block even the right one");

    // Wrong answers do not lock the account itself.
    assert_eq!(server.post_auth(json!({ "username": "ann", "password": PASSWORD })), "200");
}

#[test]
fn what_would_fail_open_or_delete_too_much_is_refused() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("हिन्दी");

    // This record names a token but still has `token_auth` off, so the user would get no MFA.
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED }));
    let mut written_back = server.get(&user);
    written_back["token_serial"] = json!("T");
    server.send_json("PATCH", &user, written_back).expect_bad_request("token_auth");

    // A script whose id variable is empty must not delete the whole list.
    server.create("usergroups/", json!({ "name": "staff" }));
    server
        .send_json("DELETE", "usergroups//", Value::Null)
        .expect_bad_request("id in the path is empty");

    // An empty list of groups means nobody, not everybody.
    let policy = server.create("radiuspolicies/", json!({ "name": "none", "groups": [] }));
    assert_eq!(server.get(&policy)["all_users"], false);

    // An attribute whose value the API hides survives being read and written back.
    let attributes = format!("{user}radiusattributes/");
    server.create(&attributes, json!({ "attribute": "Tunnel-Password", "attr_val": "hidden" }));
    server.send_json("PUT", &attributes, server.get(&attributes)).expect_status(204);
    assert_eq!(server.list_field(&attributes, "attribute"), json!(["Tunnel-Password"]));
}
