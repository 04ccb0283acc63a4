"""Alerts. Each address hears when the troubles change, and never of the same state twice.

What an address was last told is remembered only once it has been sent, so the next call tries a
failed alert again. Addresses hold passwords, so none is stored or shown.
"""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from topix_pipeline.messages import message, say
from topix_pipeline.unattended.memory import remembering
from topix_pipeline.unattended.troubles import Trouble, troubles

NOTIFY, WEBHOOK = "TOPIX_NOTIFY", "TOPIX_WEBHOOK_URL"
TIMEOUT = 20
LONGEST_TEXT = 3500
# What Slack, Markdown and HTML would take for a link or a mention → what looks the same.
MARKUP = {"<": "‹", ">": "›", "](": "] ("}

# It takes a subject and a text, and says whether they were delivered.
Send = Callable[[str, str], bool]


def has_addresses() -> bool:
    """Whether anyone is to be alerted."""
    return any(os.environ.get(name, "").strip() for name in (NOTIFY, WEBHOOK))


def send_alerts(out: Path, job: str = "update", run_id: str | None = None) -> list[str]:
    """Tell each address what has changed. It returns the variables of those that failed."""
    if not has_addresses():
        return []
    failed = []
    try:
        with remembering(out, "alerts") as told:
            now = troubles(out, job)
            for variable, address, send in _channels(job, run_id):
                key = hashlib.sha256(address.encode()).hexdigest()[:16]
                alert = news(told.get(key, {}), now)
                if alert and not _deliver(send, *alert):
                    failed.append(variable)
                    continue
                told[key] = {kind: sorted(trouble.names) for kind, trouble in now.items()}
                if alert:
                    say("alert_sent", variable=variable, subject=alert[0])
    except OSError as error:
        say("alerts_not_remembered", out=out, error=str(error))
        return [name for name in (NOTIFY, WEBHOOK) if os.environ.get(name)]
    for variable in dict.fromkeys(failed):
        say("alert_not_sent", variable=variable)
    return failed


def news(told: dict[str, list[str]], now: dict[str, Trouble]) -> tuple[str, str] | None:
    """The subject and text for someone who was `told` of some troubles, or None for no news."""
    new = [each for kind, each in now.items() if kind not in told or each.names - {*told[kind]}]
    if new:
        return str(message("alert_subject")), "\n\n".join(each.text for each in new)
    if told.keys() <= now.keys():
        return None
    left = [each.text for each in now.values()]
    if left:
        return str(message("partly_clear_subject")), str(message("partly_clear", left=left))
    return str(message("all_clear_subject")), str(message("all_clear"))


def as_plain_text(text: str) -> str:
    """An error can quote a user's cell, which must not become a link or a mention."""
    for markup, plain in MARKUP.items():
        text = text.replace(markup, plain)
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "… See `topix status`."


def _deliver(send: Send, subject: str, text: str) -> bool:
    try:
        with _quietly_with_system_certificates():
            return send(subject, as_plain_text(f"topix: {text}"))
    except Exception:  # an alert never fails a run, and its error would show the address
        return False


@contextmanager
def _quietly_with_system_certificates() -> Iterator[None]:
    """Apprise makes its own connections and logs their addresses, so both are set for a moment."""
    import ssl

    import truststore

    log = logging.getLogger("apprise")
    was_disabled, was_injected = log.disabled, ssl.SSLContext is truststore.SSLContext
    log.disabled = True
    truststore.inject_into_ssl()
    try:
        yield
    finally:
        log.disabled = was_disabled
        if not was_injected:
            truststore.extract_from_ssl()


def _channels(job: str, run_id: str | None) -> Iterator[tuple[str, str, Send]]:
    """Each address, with its variable and the function that sends to it."""
    if url := os.environ.get(WEBHOOK, "").strip():
        yield WEBHOOK, url, partial(_post, url, {"job": job, "run_id": run_id})
    if addresses := os.environ.get(NOTIFY, "").strip():
        from apprise.utils.parse import parse_urls

        for address in parse_urls(addresses):  # type: ignore[no-untyped-call]
            yield NOTIFY, address, partial(_notify, address)


def _post(url: str, fields: dict[str, str | None], subject: str, text: str) -> bool:
    import requests

    reply = requests.post(
        url, json={"text": text, **fields}, timeout=TIMEOUT, allow_redirects=False
    )
    return 200 <= reply.status_code < 300


def _notify(address: str, subject: str, text: str) -> bool:
    import apprise

    service = apprise.Apprise()
    return service.add(address) and bool(
        service.notify(text, subject, body_format=apprise.NotifyFormat.TEXT)
    )
