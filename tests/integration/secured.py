"""A broker with TLS, logins and ACLs beside its open listeners, and the documented rights."""

import base64
import json
import re
import secrets
import struct
import time
from pathlib import Path

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.integration.failover import Certificates
from tests.integration.proxy import Relay
from tests.integration.servers import Kafka, listeners, wait_for
from tests.support import ROOT

_SECURITY = "org.apache.kafka.common.security"


class SecuredKafka(Kafka):
    """LOGIN is TLS with SCRAM or unsigned OAuth tokens, and MUTUAL is TLS with client certificates.

    The open listeners' users may do anything. RELAYED is open too, and is reached through a Relay.
    """

    def __init__(self, directory):
        self._keys = Path(f"{directory}-keys")
        self.authority, self.key = self._keys / "redis.crt", self._keys / "redis.key"
        login = "listener.name.login"
        properties = listeners(relayed=["RELAYED"], LOGIN="SASL_SSL", MUTUAL="SSL") | {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "log.cleaner.backoff.ms": 300,
            "super.users": "User:ANONYMOUS;User:rrstream",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self._keys / "both.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority,
            "listener.name.mutual.ssl.client.auth": "required",
            f"{login}.sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
            f"{login}.scram-sha-512.sasl.jaas.config": (
                f"{_SECURITY}.scram.ScramLoginModule required;"
            ),
            f"{login}.oauthbearer.sasl.jaas.config": (
                f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker";'
            ),
            # With this set, a connection ends when its token expires.
            f"{login}.oauthbearer.connections.max.reauth.ms": 3_600_000,
        }
        super().__init__(directory, properties)

    def start(self):
        if not self._keys.exists():
            self._keys.mkdir()
            Certificates(self._keys)
            (self._keys / "both.pem").write_text(self.key.read_text() + self.authority.read_text())
        super().start()

    def address_of(self, listener):
        return f"127.0.0.1:{self.port(listener)}"

    def scram_user(self, admin):
        """The Kafka properties of a new user, who has no rights."""
        user, password = "u" + secrets.token_hex(6), "secret-" + secrets.token_hex(6)
        mechanism = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        wanted = UserScramCredentialUpsertion(user, mechanism, password.encode())
        admin.alter_user_scram_credentials([wanted])[user].result()
        return {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(self.authority),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": user,
            "sasl.password": password,
        }


class OldBroker(Relay):
    """Offers clients only the oldest set of requests that Event Hubs' users have reported.

    The versions are from https://github.com/Azure/azure-event-hubs-for-kafka/issues/69, and
    InitProducerId, which came later, is added.
    """

    NEWEST = {0: 5, 1: 6, 2: 2, 3: 5, 8: 3, 9: 3, 10: 1, 18: 3, 19: 2, 22: 0}  # noqa: RUF012

    def answer(self, request, data):
        """ApiVersions 3 has a size, an id, an error and a count, and then 7 bytes for each key."""
        if request[4:8] != struct.pack(">hh", 18, 3):
            return data
        count = data[10] - 1
        entries = b"".join(
            struct.pack(">hhhx", key, oldest, self.NEWEST[key])
            for key, oldest, _ in struct.iter_unpack(">hhhx", data[11 : 11 + 7 * count])
            if key in self.NEWEST
        )
        rest = data[4:10] + bytes([len(entries) // 7 + 1]) + entries + data[11 + 7 * count :]
        return struct.pack(">i", len(rest)) + rest


def documented_rights():
    """For each command in docs/security.md, its rights as (operation, kind, name)."""
    section = (ROOT / "docs/security.md").read_text().partition("## Kafka rights")[2]
    table, found = re.search(r"(^\|.*\n)+", section, re.M)[0], {}
    for row in table.splitlines()[2:]:
        commands, *cells = row.strip("|").split("|")
        columns = [("Read", "topic"), ("Write", "topic"), ("Read", "group")]
        rights = [
            (*column, name)
            for column, cell in zip(columns, cells, strict=True)
            for name in re.findall("`(.+?)`", cell)
        ]
        found |= dict.fromkeys(re.findall("`(.+?)`", commands), rights)
    return found


def grant(deployment, user, rights):
    """It waits until the broker knows of them, and so of a user who was made before."""
    rights = [*rights, ("Describe", "topic", "NAME.unrelated")]
    bindings = [
        AclBinding(
            ResourceType[kind.upper()],
            name.replace("NAME", deployment.settings.name),
            ResourcePatternType.LITERAL,
            f"User:{user}",
            "*",
            AclOperation[operation.upper()],
            AclPermissionType.ALLOW,
        )
        for operation, kind, name in rights
    ]
    for future in deployment.admin.create_acls(bindings).values():
        future.result()
    mine = AclBindingFilter(
        ResourceType.ANY,
        None,
        ResourcePatternType.ANY,
        f"User:{user}",
        None,
        AclOperation.ANY,
        AclPermissionType.ANY,
    )
    wait_for(lambda: set(bindings) <= set(deployment.admin.describe_acls(mine).result()))


def unsigned_token(user, seconds):
    """A JSON web token, and when it expires. Kafka's default validator takes no signature."""
    now = time.time()
    parts = {"alg": "none"}, {"sub": user, "iat": now, "exp": now + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(encoded).decode() + ".", now + seconds
