// An application built on openid-client. Each run discovers the server and takes one step.
import * as client from "openid-client";

import { answerWith } from "./exchange.js";

const AUTHENTICATION = {
  client_secret_basic: client.ClientSecretBasic,
  client_secret_post: client.ClientSecretPost,
  none: client.None,
};

const withClaims = (tokens) => ({ ...tokens, claims: tokens.claims() });

const STEPS = {
  discover: (config) => config.serverMetadata(),

  async start(config, parameters) {
    const checks = {
      pkceCodeVerifier: client.randomPKCECodeVerifier(),
      expectedState: client.randomState(),
      expectedNonce: client.randomNonce(),
      maxAge: parameters.max_age,
    };
    const url = client.buildAuthorizationUrl(config, {
      code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: "S256",
      state: checks.expectedState,
      nonce: checks.expectedNonce,
      ...parameters,
    });
    return { url, checks };
  },

  async finish(config, { url, form, checks }) {
    const callback = form
      ? new Request(url, { method: "POST", body: new URLSearchParams(form) })
      : new URL(url);
    return withClaims(await client.authorizationCodeGrant(config, callback, checks));
  },

  refresh: async (config, { token }) => withClaims(await client.refreshTokenGrant(config, token)),
  userinfo: (config, { token, subject }) => client.fetchUserInfo(config, token, subject),
  introspect: (config, { token }) => client.tokenIntrospection(config, token),
  revoke: (config, { token }) => client.tokenRevocation(config, token),
  client_credentials: (config, parameters) => client.clientCredentialsGrant(config, parameters),
};

await answerWith(async ({ issuer, discovery, metadata, step, given }) => {
  const config = await client.discovery(
    new URL(issuer),
    metadata.client_id,
    metadata,
    AUTHENTICATION[metadata.token_endpoint_auth_method](metadata.client_secret),
    {
      algorithm: discovery,
      // Plain HTTP, for loopback. The library checks an ID token's signature only when asked to.
      execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
    },
  );
  try {
    return { result: (await STEPS[step](config, given)) ?? null };
  } catch (error) {
    if (!error.code?.startsWith("OAUTH_")) throw error;
    const oauthError = error.error ?? error.cause?.[0]?.parameters?.error;
    const detail = error.cause?.message ?? error.message;
    return { refused: { kind: error.name, error: oauthError, detail } };
  }
});
