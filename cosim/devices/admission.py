"""Finds out why an OPC UA server has not let us in. Any server lists its endpoints, with no login and no security."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import uacrypto

_LOGINS = ("UserAccessDenied", "IdentityToken", "UserSignature")
_CERTIFICATES = {
    "UriInvalid": "Give `application_uri` as the certificate has it",
    "TimeInvalid": "Renew it, or correct the server's clock",
    "": "Have the server trust it; most keep it among their rejected certificates until then",
}


def _endpoints(settings: Any) -> Sequence[Any]:
    loop = asyncio.new_event_loop()
    try:
        asked = Client(settings.url, timeout=settings.timeout).connect_and_get_server_endpoints()
        return list(loop.run_until_complete(asyncio.wait_for(asked, 3 * settings.timeout)))
    except (Exception, asyncio.CancelledError):  # asyncua wraps some failures in a plain Exception
        return []
    finally:
        loop.close()


def _security(endpoint: Any) -> str:
    policy = endpoint.SecurityPolicyUri.rpartition("#")[2].replace("_", "")
    return "no security" if policy == "None" else f"{policy} with {endpoint.SecurityMode.name}"


def _is_another(given: Path, shown: bytes) -> bool:
    data = given.read_bytes()
    certificate = uacrypto.x509.load_pem_x509_certificate(data) if b"-----BEGIN" in data else None
    return not shown.startswith(uacrypto.der_from_x509(certificate) if certificate else data)


def refusal(settings: Any, error: BaseException | None = None, timed_out: bool = False) -> str:
    """Return what the server has against us, with a remedy. Return nothing if it is out of reach, or may be so.

    With no `error`, return only what its endpoints rule out. A server may meet such a client with silence.
    """
    if not (endpoints := _endpoints(settings)):
        return ""
    ours = f"{settings.policy} with {settings.mode}" if settings.certificate else "no security"
    if not (fitting := [endpoint for endpoint in endpoints if _security(endpoint) == ours]):
        offered = ", ".join(sorted({*map(_security, endpoints)}))
        keys = "`policy` and `mode`" if settings.certificate else "`certificate`, `private_key`, `policy` and `mode`"
        return f"refuses our security policy ({ours}). It offers: {offered}. Set {keys} to match"
    if settings.server_certificate and _is_another(settings.server_certificate, fitting[0].ServerCertificate):
        return "shows another certificate than `server_certificate`. If it has got a new one, fetch that"
    if error is None:
        return ""
    status = type(error).__name__ if isinstance(error, ua.UaStatusCodeError) else ""
    logins = {token.TokenType for endpoint in fitting for token in endpoint.UserIdentityTokens}
    if not settings.user and ua.UserTokenType.Anonymous not in logins:
        return "asks for a login. Give `user` and `password_env`"
    if any(word in status for word in _LOGINS):
        asked = "the user's name or password" if settings.user else "a client with no login"
        asked += ", or our certificate" if settings.certificate else ""
        return f"refuses {asked} ({status}). Check `user` and the password"
    if settings.certificate and ("Certificate" in status or "SecurityChecksFailed" in status):
        remedy = next(text for word, text in _CERTIFICATES.items() if word in status)
        return f"refuses our certificate ({status}). {remedy}"
    if timed_out:
        return "lists its endpoints, but has not opened a session in time. Raise `timeout`, or look into its log"
    if settings.certificate and not status:
        return "ends the secure connection, and gives no reason. Look into its log, and check whom it trusts"
    return f"refuses the session ({status}). Look into its log" if status else ""
