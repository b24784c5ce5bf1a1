// Verifies tokens with jose, which is given the address of the JWKS and no other key.
import { createRemoteJWKSet, errors, jwtVerify } from "jose";

import { answerWith } from "./exchange.js";

await answerWith(({ jwksUri, checks }) => {
  const keys = createRemoteJWKSet(new URL(jwksUri));
  return Promise.all(
    checks.map(async ({ token, ...expected }) => {
      try {
        return { claims: (await jwtVerify(token, keys, expected)).payload };
      } catch (error) {
        if (error instanceof errors.JOSEError) return { refused: error.code };
        throw error;
      }
    }),
  );
});
