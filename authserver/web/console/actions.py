"""What a button does. Each action has a page, which shows its form or asks to confirm it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from flask import Response

from authserver.api.shapes import Page
from authserver.core.errors import InputError, NotFoundError
from authserver.oauth.demands import StepUpError
from authserver.oauth.errors import MissingAbilityError
from authserver.web.console.form import Form, Layout
from authserver.web.console.screen import ADMIN, OPERATIONS, Place, Screen, add_place, pages
from authserver.web.pages.failures import to_sign_in
from authserver.web.pages.forms import FormError, audit_refusal, mendable
from authserver.web.pages.journey import Journey
from authserver.web.pages.rendering import current_call

Values = dict[str, Any]
# Every route under these changes what a manifest declares, unlike a user's sessions, say.
_DECLARED_WHOLE = ("/resources", "/roles", "/admin-roles")


@dataclass(frozen=True)
class Subject:
    """A kind of thing with a page of its own."""

    path: str
    route: str  # that shows one
    section: str
    key: str  # the attribute that stands for it in an address
    names: tuple[str, ...]  # the attributes that it is called by, the best first

    @property
    def parameter(self) -> str:
        return str(OPERATIONS[self.route].path_parameters[0])

    def address_of(self, thing: Any) -> dict[str, str]:
        return {self.parameter: getattr(thing, self.key)}

    def name_of(self, thing: Any) -> str:
        return str(next(filter(None, (getattr(thing, name) for name in self.names))))


@dataclass(frozen=True)
class Action:
    path: str
    route: str
    title: str
    button: str
    done: str
    layout: Layout | Callable[[Any], Layout] = ()  # perhaps by the subject
    lead: str | None = None  # what will happen
    danger: bool = False
    on: Subject | None = None
    makes: Subject | None = None
    back: str | None = None  # without it, the page of what it makes or is on
    back_with: str | None = None  # the parameter that it takes there, if not the subject's
    edits: bool = False  # its form starts from the subject
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # Values from the address, by the operation's names for them.
    carries: Mapping[str, str] = field(default_factory=dict)
    # The part of the subject that it is about: its name, and what the form starts from.
    part: Callable[[Screen, Any], tuple[str, Values]] | None = None
    part_route: str | None = None  # that shows the part, if a manifest declares it by itself
    shape: Callable[[Values], Values] = lambda values: values
    # For an operation that would replace what is there. It takes the subject, and may raise.
    require_new: Callable[[Any, Values], None] = lambda _thing, _values: None
    # A page in place of the redirect, for what must not go into an address.
    result: Callable[[Screen, Any], Response] | None = None

    @property
    def section(self) -> str:
        subject = self.on or self.makes
        return subject.section if subject else str(self.back)

    @property
    def deletes_subject(self) -> bool:
        return bool(self.on and self.route == self.on.route.replace("GET", "DELETE"))


_ACTIONS: dict[str, Action] = {}


def add_actions(*actions: Action) -> None:
    for action in actions:
        _ACTIONS[action.path] = action
        place = Place(OPERATIONS[action.route], action.section, action.done)
        add_place(action.path, place, lambda screen: _Visit(screen).answer(), ("GET", "POST"))


def find_in(screen: Screen, route: str, parameter: str, key: str = "id", **values: object) -> Any:
    """The item of a list that the address names."""
    wanted, cursor = screen.key(parameter), None
    while True:
        found: Page[Any] = screen.run(route, values | ({"cursor": cursor} if cursor else {}))
        for item in found.items:
            if getattr(item, key) == wanted:
                return item
        if (cursor := found.next_cursor) is None:
            raise NotFoundError("it is not there any more")


class _Visit:
    def __init__(self, screen: Screen) -> None:
        self._screen, self._action = screen, _ACTIONS[screen.path]
        action = self._action
        self._thing: Any = screen.run(action.on.route, {}) if action.on else None
        present: Values = {}
        self._part = ""
        if action.part:
            self._part, present = action.part(screen, self._thing)
        if action.edits and self._thing:
            present = self._thing.model_dump(mode="json")
        layout = action.layout(self._thing) if callable(action.layout) else action.layout
        self._starts_from = {**action.defaults, **({} if action.edits else present)}
        self._form = Form(screen, action.route, layout, {**self._starts_from, **present})

    def answer(self) -> Response:
        screen, action = self._screen, self._action
        if screen.call.method != "POST":
            return self._show()
        self._form.take(screen.call.form.as_dict())
        carried = {name: screen.key(parameter) for name, parameter in action.carries.items()}
        try:
            with mendable(screen.call):
                values = self._starts_from | self._form.changes() | carried
                if action.part:  # which another admin may have removed meanwhile
                    values = self._form.filled_in() | values
                action.require_new(self._thing, values)
                result = screen.run(action.route, action.shape(values))
        except FormError as error:
            self._form.refuse(error)
            return self._show()
        if action.result:
            return action.result(screen, result)
        path, query = self._back()
        if action.makes:
            path, query = action.makes.path, action.makes.address_of(result)
        elif action.on and action.edits:  # it may have been renamed
            query = action.on.address_of(result)
        elif action.deletes_subject:
            path, query = action.section, {}
        return screen.go_to(path, **query, done=action.path)

    def ask_to_sign_in_again(self, error: StepUpError) -> Response:
        """In another tab, so that this one keeps what was typed."""
        call = self._screen.call
        audit_refusal(call, error.reason)
        self._form.take(call.form.as_dict())
        return self._show(403, step_up=Journey(call, ADMIN).sign_in_path(error.level))

    def _back(self) -> tuple[str, dict[str, str]]:
        action = self._action
        if action.on is None:
            return action.back or action.section, {}
        if action.back_with:
            return str(action.back), {
                action.back_with: self._screen.query.get(action.back_with, "")
            }
        return action.back or action.on.path, action.on.address_of(self._thing)

    def _declared(self) -> Any:
        """What the action changes, if a manifest could have declared it."""
        action = self._action
        if action.part_route:
            return self._screen.run(action.part_route, {})
        is_declared_whole = action.route.split()[1].startswith(_DECLARED_WHOLE)
        return self._thing if action.edits or action.deletes_subject or is_declared_whole else None

    def _show(self, status: int = 200, **values: object) -> Response:
        screen, action, (path, query) = self._screen, self._action, self._back()
        return screen.show(
            "action",
            status,
            action=action,
            form=self._form,
            declared=self._declared(),
            name=action.on and action.on.name_of(self._thing),
            part=self._part,
            cancel=screen.url(path if screen.may_open(path) else "", **query),
            **values,
        )


@pages.errorhandler(StepUpError)
def _step_up(error: StepUpError) -> Response:
    screen = Screen(current_call())
    action = _ACTIONS.get(screen.path)
    if action and action.layout and screen.call.method == "POST" and screen.may(action.route):
        with suppress(InputError, MissingAbilityError):  # which its own page will then explain
            return _Visit(screen).ask_to_sign_in_again(error)
    return to_sign_in(error)
