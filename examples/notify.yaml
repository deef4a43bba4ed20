# fundwarden notify examples/notify.yaml --test
# Keep the receivers that you have. ${NAME} is read from the environment.
receivers:
  # Every alert, for a system of your own.
  risk-system:
    type: webhook
    url: ${RISK_WEBHOOK_URL}
    secret: ${RISK_WEBHOOK_SECRET}
    language: en

  compliance:
    type: wecom
    url: ${WECOM_URL}
    severity: warning

  # One fund's alerts, and those across its manager's funds.
  desk-f1:
    type: dingtalk
    url: ${DINGTALK_URL}
    secret: ${DINGTALK_SECRET}
    managers: [M1]
    funds: [F1]

  on-call:
    type: feishu
    url: ${FEISHU_URL}
    secret: ${FEISHU_SECRET}
    severity: critical

  head-of-compliance:
    type: email
    host: ${SMTP_HOST}
    port: ${SMTP_PORT}
    user: fundwarden@example.com
    password: ${SMTP_PASSWORD}
    from: fundwarden@example.com
    to: [compliance@example.com]
    severity: critical
