x-patient: &patient
  retries: "7"
  timeout: 30000
stores:
  http://files.test/private:
    <<: *patient
    http:
      auth: { token: "${TOKEN}" }
      headers: { x-literal: "$${TOKEN}" }
  scp://backup.test:
    ssh: { password: 0123, insecureIgnoreHostKey: no }
