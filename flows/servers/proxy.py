"""Keeping requests for this machine, and the passwords in them, away from an HTTP proxy."""

import ipaddress
import os
from urllib.parse import urlsplit
from urllib.request import getproxies


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def bypass_proxy(url: str) -> None:
    """If the address is on loopback, add it to `no_proxy` for this process and its children.

    This is never undone, because Prefect still sends logs and events while the process exits.
    """
    proxies = getproxies()
    exempt = [name.strip() for name in proxies.pop("no", "").split(",") if name.strip()]
    host = urlsplit(url).hostname or ""
    if not proxies or not is_loopback(url) or host in exempt or exempt == ["*"]:
        return
    # On Windows and macOS, setting `no_proxy` hides the system's proxies unless they are repeated.
    os.environ.update({f"{scheme}_proxy": proxy for scheme, proxy in proxies.items()})
    os.environ["no_proxy"] = ",".join([*exempt, host])
