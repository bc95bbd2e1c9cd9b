"""Where the broker is, and how to log in to it."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from adapters.errors import InputError
from dispatcher.case.fields import Part

PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(Part):
    """The broker. TLS is used for an `mqtts://` address."""

    url: str = "mqtt://127.0.0.1:1883"
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    """The authority that signed the broker's certificate; the system's if not given."""
    certificate_file: Path | None = None
    key_file: Path | None = None
    keepalive_s: Annotated[int, Field(ge=1, le=65535)] = 30
    max_packet_bytes: Annotated[int, Field(ge=1024)] | None = None
    """The largest packet to send, for a broker that does not announce its limit."""
    max_subscriptions: Annotated[int, Field(ge=10)] | None = None
    """How many filters a connection may have; learnt from the broker's refusal if not given."""

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, protocol: object) -> str:
        return str(protocol)

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("keep the login out of the address; set username and password_file")
        parts = urlsplit(url)
        if parts.scheme not in PORTS or not parts.hostname or parts.port == 0:
            raise ValueError("write the address as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        parts.hostname.encode("idna")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.ca_file or self.certificate_file) and urlsplit(self.url).scheme != "mqtts":
            raise ValueError("certificates are given, but TLS is off; start the url with mqtts://")
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        return self

    def secret(self) -> str | None:
        """The password. Its file is read for each connection, so that it can be rotated."""
        if self.password or not self.password_file:
            return self.password.get_secret_value() if self.password else None
        try:
            return self.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"{self.password_file}: cannot read the password: {cause}") from None

    def tls(self) -> ssl.SSLContext | None:
        if urlsplit(self.url).scheme != "mqtts":
            return None
        files = [self.ca_file]
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                files = [self.certificate_file, self.key_file]
                context.load_cert_chain(self.certificate_file, self.key_file, password="")
        except OSError as error:
            names = ", ".join(str(file) for file in files if file)
            raise InputError(f"{names}: {error.strerror}; give unencrypted PEM files") from None
        return context
