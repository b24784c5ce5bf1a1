"""What a client's refusal means, and what to do about it."""

ADVICE = {
    "redirect_uri_unregistered": "The redirect URI must equal a registered one, letter for letter.",
    "post_logout_redirect_uri_unregistered": "That page is not registered for after signing out.",
    "redirect_uri_mismatch": "The code was redeemed with another redirect URI than it was sent to.",
    "redirect_uri_missing": "With several redirect URIs registered, the request must name one.",
    "activity_unknown": "An agent's redirect URI must be an activity of one of its resources.",
    "client_disabled": "It was disabled at the time.",
    "secret_wrong": "It sent a secret that is not its own. Was it rotated, or pasted in part?",
    "secret_missing": "It sent no secret. If it cannot keep one, make it a public client.",
    "secret_expired": "Its secret has expired, or its overlap is over. Give it the new one.",
    "public_client_sent_secret": "It is a public client, but sent a secret. Leave that empty.",
    "auth_method_not_allowed": "It authenticated in another way than the one that is set for it.",
    "grant_type_not_allowed": "That grant type is not among its own.",
    "scope_not_allowed": "It asked for a scope that none of its resources has, or that it may not.",
    "scope_not_granted": "It asked for more scopes than were authorized at sign-in.",
    "resource_unknown": "No resource has that audience.",
    "resource_not_allowed": "That resource is not among its own.",
    "response_type_unsupported": "Only the code flow is offered. Set response_type to code.",
    "code_challenge_missing": "It must use PKCE. Turn that on in it, with S256.",
    "pkce_not_s256": "It must use PKCE with S256, and not plain.",
    "code_verifier_wrong": "Its PKCE verifier is not this sign-in's. Did it lose its session?",
    "code_verifier_missing": "It sent a PKCE challenge, but then no verifier.",
    "code_replayed": "It redeemed one code twice, which revokes the tokens from the first time.",
    "code_expired": "It redeemed the code too late.",
    "refresh_token_reused": "It used a refresh token again. It must keep the new one each time.",
    "refresh_token_expired": "Its refresh token had expired. The person must sign in again.",
    "role_required": "The person holds none of the roles that it requires.",
    "declined": "The person said no.",
    "login_required": "It asked with prompt=none, and nobody was signed in.",
}

# For a parameter that was sent: the client's setting that it had to be among.
REGISTERED = {
    "redirect_uri": "redirect_uris",
    "post_logout_redirect_uri": "post_logout_redirect_uris",
    "grant_type": "grant_types",
    "resource": "resources",
    "scope": "scope",
}
