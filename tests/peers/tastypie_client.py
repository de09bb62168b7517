"""Creates, finds and deletes a user with slumber, a client for Tastypie APIs.

Usage: tastypie_client.py ORIGIN CA_FILE KEY
"""

import sys

import requests
import slumber

origin, ca_file, key = sys.argv[1:]
session = requests.Session()
session.trust_env = False
session.verify = ca_file
api = slumber.API(f"{origin}/api/v1/", auth=("admin", key), session=session)

user = api.localusers.post({"username": "ann", "password": "right-password"})
group = api.usergroups.post({"name": "staff", "users": [user["resource_uri"]]})
api.localusers(user["id"]).patch({"token_auth": True, "token_type": "ftm"})
found = api.localusers.get(username__icontains="AN")["objects"]
print(
    [
        (match["user_groups"] == [group["resource_uri"]], match["token_type"])
        for match in found
    ]
)
api.localusers(user["id"]).delete()
try:
    api.localusers(user["id"]).get()
except slumber.exceptions.HttpNotFoundError:
    print("gone")
