"""Posts one alert at a time, signed as Standard Webhooks lays down."""

import base64
import hmac
import json
import time
from collections.abc import Sequence

from fundwarden.client.alert_model import Alert
from fundwarden.client.alert_text import text_of
from fundwarden.notifier.config import Webhook, signing_key
from fundwarden.notifier.posting import post


class WebhookChannel:
    pause_seconds = 0.0

    def __init__(self, receiver: Webhook) -> None:
        self._receiver = receiver
        self._key = signing_key(receiver.secret)

    def fitting(self, alerts: Sequence[Alert]) -> int:
        return 1

    async def send(self, alerts: Sequence[Alert]) -> None:
        (alert,) = alerts
        fields = alert.model_dump(mode="json") | {"text": text_of(alert, self._receiver.language)}
        body, now = json.dumps(fields, ensure_ascii=False).encode(), int(time.time())
        signature = hmac.digest(self._key, f"{alert.id}.{now}.".encode() + body, "sha256")
        headers = {
            "webhook-id": alert.id,
            "webhook-timestamp": str(now),
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        await post(self._receiver.url, body, headers)
