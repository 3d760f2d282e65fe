"""A rig on OPC UA."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

import numpy as np
from asyncua import Client, ua
from asyncua.crypto import security_policies
from pydantic import AfterValidator, Field, FilePath, SecretStr, model_validator

from cosim.devices import admission
from cosim.devices.claims import canonical
from cosim.devices.device import Device, Line, Lost
from cosim.devices.settings import Connection, Point, Seconds
from cosim.errors import SlaveError
from cosim.scenario.secrets import without_secrets

_TYPES = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"}
_TYPES |= {f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}
_MISTAKEN = ("NodeId", "Attribute", "Access", "Identity", "Certificate", "Security", "Readable")
"""Statuses with these words come from the scenario or the login, and will not pass by themselves."""
_UNWRITABLE = (*_MISTAKEN, "Writ", "TypeMismatch", "Range")
_SESSION_SECONDS = 30
"""A server forgets a session that could not be closed after this long. It may allow only a few."""
_OPENING_SECONDS = 15
"""The first session may take so long to open, since a small PLC is slow at cryptography."""
_PATIENCE = 3
"""So many requests in a row may time out before the connection is given up."""
logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it would report every failed request itself


def _node_id(text: str) -> str:
    try:
        ua.NodeId.from_string(text)
    except ua.UaError:
        raise ValueError("is no node id. Write it like ns=2;s=Name or nsu=urn:plc;s=Name") from None
    return text


class Node(Point):
    node: Annotated[str, AfterValidator(_node_id)]


class Settings(Connection):
    url: str
    timeout: Seconds = 2.0
    user: str | None = None
    password: SecretStr | None = None
    password_env: str | None = None
    """The environment variable that holds the password."""
    certificate: FilePath | None = None
    private_key: FilePath | None = None
    private_key_password: SecretStr | None = None
    private_key_password_env: str | None = None
    server_certificate: FilePath | None = None
    """Without it, any server at the address is trusted."""
    application_uri: str | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    mode: Literal["Sign", "SignAndEncrypt"] = "SignAndEncrypt"
    read: dict[str, Node] = Field(default_factory=dict)
    write: dict[str, Node] = Field(default_factory=dict)
    heartbeat: Node | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.url.startswith("opc.tcp://"):
            raise ValueError("`url` starts with opc.tcp://")
        secured = self.model_fields_set & {"certificate", "private_key", "server_certificate", "policy", "mode"}
        if secured and not (self.certificate and self.private_key):
            raise ValueError("a secure channel needs both `certificate` and `private_key`")
        return self

    def secret(self, key: str) -> str | None:
        given, variable = getattr(self, key), getattr(self, f"{key}_env")
        if variable and variable not in os.environ:
            raise SlaveError(f"the environment variable {variable} is not set. Put the {key} there")
        return os.environ[variable] if variable else given and given.get_secret_value()


def _check(status: Any, what: str, words: tuple[str, ...] = _MISTAKEN) -> None:
    if not status.is_good() and any(word in status.name for word in words):
        raise SlaveError(f"the server answers {status.name} for {what}. Check the node, and the user's rights")


def _timed_out(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, TimeoutError) or _timed_out(error.__cause__))


def _resolved(text: str, spaces: list[str]) -> Any:
    """Return a node's id. A namespace's index may change when the server restarts; its URI does not."""
    found = ua.NodeId.from_string(text)
    if not (uri := getattr(found, "NamespaceUri", None)):
        return found
    if (uri := uri if uri in spaces else unquote(uri)) not in spaces:
        raise SlaveError(f"the server has no namespace {uri}. It has: {', '.join(spaces)}")
    return ua.NodeId(found.Identifier, spaces.index(uri))


async def _variant_type(node: Any, label: str) -> Any:
    """A node of an abstract type, such as Number, is written in the type of the value that it holds."""
    kind = await node.read_data_type_as_variant_type()
    if kind == ua.VariantType.Variant:
        held = (await node.read_data_value(raise_on_bad_status=False)).Value
        abstract = {ua.ObjectIds.Integer: ua.VariantType.Int32, ua.ObjectIds.UInteger: ua.VariantType.UInt32}
        usual = abstract.get((await node.read_data_type()).Identifier, ua.VariantType.Double)
        kind = held.VariantType if held and held.Value is not None else usual
    if kind.name not in _TYPES:
        raise SlaveError(f"the node {label} holds a {kind.name}, not a number")
    return kind


class OpcuaLine(Line):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._client: Any = None
        self._ids: dict[str, Any] = {}
        """Each node's id on this server, once the connection stands."""
        self._variants: dict[str, Any] = {}
        self._timeouts, self._has_read, self._was_admitted = 0, False, False
        self._opening = max(_OPENING_SECONDS, 4 * settings.timeout)
        """Seconds for opening a session. In a run, a lost packet must not hold up the cycle for as long as at first."""

    def addresses(self) -> set[str]:
        url = urlsplit(self.settings.url)
        return {f"opc.tcp://{canonical(url.hostname or '', url.port or 4840)}"}

    async def _connect(self) -> None:
        s = self.settings
        self._client = client = Client(s.url, timeout=self._opening, watchdog_intervall=3600)
        client.session_timeout = 1000 * _SESSION_SECONDS
        client.application_uri = s.application_uri or client.application_uri
        if s.user:
            client.set_user(s.user)
        if (password := s.secret("password")) is not None:
            client.set_password(password)
        if s.certificate:
            policy = getattr(security_policies, f"SecurityPolicy{s.policy}")
            files = (s.certificate, s.private_key, s.secret("private_key_password"), s.server_certificate)
            try:
                await client.set_security(policy, *files, mode=getattr(ua.MessageSecurityMode, s.mode))
            except (ValueError, TypeError) as error:
                raise SlaveError(f"the certificate or its key cannot be read ({str(error)[:80]})") from None
        await client.connect()
        self._was_admitted = True
        nodes = {point.node for point in (*s.read.values(), *self.written.values())}
        spaces = await client.get_namespace_array() if any("nsu=" in node for node in nodes) else []
        ids = {node: _resolved(node, spaces) for node in nodes}
        for name, point in self.written.items():
            self._variants[name] = await _variant_type(client.get_node(ids[point.node]), point.node)
        self._ids = ids

    def _explain_refusal(self, error: BaseException | None = None) -> None:
        if not self._was_admitted and (cause := admission.refusal(self.settings, error, _timed_out(error))):
            raise SlaveError(f"the server at {without_secrets(self.settings.url)} {cause}") from None

    def _call(self, action: Callable[[], Awaitable[Any]]) -> Any:
        """A request that times out leaves the session as it is. Any other failure closes it, if that can be done."""

        async def connected() -> Any:
            if self._client is None:
                began = time.monotonic()
                await asyncio.wait_for(self._connect(), self._opening)
                self._opening = 2 * (self.settings.timeout + time.monotonic() - began)
            return await asyncio.wait_for(action(), self.settings.timeout)

        if self.settings.certificate:
            self._explain_refusal()
        self._loop = self._loop or asyncio.new_event_loop()
        try:
            answer = self._loop.run_until_complete(connected())
        except SlaveError:
            self.close()
            raise
        except (Exception, asyncio.CancelledError) as error:  # asyncua wraps some failures in a plain Exception
            self._timeouts += 1
            if not (self._ids and _timed_out(error) and self._timeouts < _PATIENCE):
                self.close()
            self._explain_refusal(error)
            if isinstance(error, ua.UaStatusCodeError) and "Channel" not in type(error).__name__:
                _check(ua.StatusCode(error.code), without_secrets(self.settings.url))
            cause = "no answer" if _timed_out(error) else type(error).__name__
            raise Lost(f"{without_secrets(self.settings.url)}: {cause}") from None
        self._timeouts = 0
        return answer

    def read(self) -> dict[str, float]:
        """A value whose status is bad or uncertain is a lost sensor."""
        points = self.settings.read

        async def read() -> Any:
            nodes = [self._client.get_node(self._ids[point.node]) for point in points.values()]
            return await self._client.read_attributes(nodes) if nodes else []

        raw = {}
        for (name, point), answer in zip(points.items(), self._call(read), strict=True):
            if not self._has_read:
                _check(answer.StatusCode, f"{name} ({point.node})")
            value = answer.Value.Value if answer.StatusCode.is_good() and answer.Value else None
            if not isinstance(value, int | float | None):
                raise SlaveError(f"the node {point.node} holds a {type(value).__name__}, not a number")
            raw[name] = math.nan if value is None else float(value)
        self._has_read = True
        return raw

    def write(self, raw: Mapping[str, float]) -> None:
        async def write() -> Any:
            """Without time stamps, which many PLCs refuse."""
            typed = [
                ua.Variant(self.dtype(name).type(value).item(), self._variants[name]) for name, value in raw.items()
            ]
            nodes = [self._ids[self.written[name].node] for name in raw]
            return await self._client.uaclient.write_attributes(
                nodes, [*map(ua.DataValue, typed)], ua.AttributeIds.Value
            )

        for name, status in zip(raw, self._call(write), strict=True):
            _check(status, f"{name or 'the heartbeat'} ({self.written[name].node})", _UNWRITABLE)
            if not status.is_good():
                raise Lost(f"the server answers {status.name}")

    def dtype(self, name: str) -> np.dtype[Any]:
        if name not in self._variants:
            self._call(lambda: asyncio.sleep(0))
        return np.dtype(_TYPES[self._variants[name].name])

    def close(self) -> None:
        loop, client, self._loop, self._client = self._loop, self._client, None, None
        self._ids, self._timeouts = {}, 0
        if loop:
            with suppress(Exception, asyncio.CancelledError):
                loop.run_until_complete(asyncio.wait_for(client.disconnect(), self.settings.timeout))
            with suppress(Exception):
                client.disconnect_socket()
            for task in (tasks := asyncio.all_tasks(loop)):
                task.cancel()
            loop.run_until_complete(asyncio.wait(tasks, timeout=0.5) if tasks else asyncio.sleep(0))
            loop.close()


class Opcua(Device):
    settings_type, line_type = Settings, OpcuaLine
