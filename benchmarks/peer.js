// oidc-provider, in memory, set up to issue the same kind of token as authserver does.
import { generateKeyPairSync } from "node:crypto";

import Provider, { errors } from "oidc-provider";

const { port, alg, client_id, client_secret, audience, scope } = JSON.parse(process.argv[2]);

const privateJwk = (type, options) =>
  generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: {
    keys: [privateJwk("rsa", { modulusLength: 2048 }), privateJwk("ec", { namedCurve: "P-256" })],
  },
  clients: [
    { client_id, client_secret, grant_types: ["client_credentials"], response_types: [] },
  ],
  ttl: { ClientCredentials: 600 },
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo(_context, resource) {
        if (resource !== audience) throw new errors.InvalidTarget();
        return { scope, audience, accessTokenFormat: "jwt", jwt: { sign: { alg } } };
      },
    },
  },
});

provider.listen(port, "127.0.0.1");
