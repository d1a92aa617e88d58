"""The workers of all of a run's programs."""

from collections.abc import Callable, Mapping

from hearproc.devices.workers.post import Entry, Post
from hearproc.engine.core import Engine
from hearproc.engine.stages import python_places
from hearproc.errors import HearprocError

_MANY_MISSES, _LEAST_BLOCKS = 0.02, 200


class Crew:
    """Make it before a Programs takes the engines. It returns when every worker is waiting for its first block."""

    def __init__(self, engines: Mapping[str, Engine], *, watch: bool = False) -> None:
        self._posts: list[tuple[str, Post]] = []
        self._closed = False
        try:
            for name, engine in engines.items():
                for place in python_places(engine.config):
                    self._posts.append((name, Post(engine, place, watch)))
            for _, post in self._posts:
                post.start()
        except BaseException:
            self.close()
            raise
        if watch and not self._posts:
            raise HearprocError("There is nothing to watch: no program has a stage with `python: true`.")

    def poll(self, before_reload: Callable[[], None]) -> list[Entry]:
        return self._gathered(lambda post: post.poll(before_reload))

    def _gathered(self, log_of: Callable[[Post], list[Entry]]) -> list[Entry]:
        posts = [] if self._closed else self._posts
        return [{"program": name, "place": post.place.name, **entry} for name, post in posts for entry in log_of(post)]

    def counts(self) -> dict[str, int]:
        """Of all programs together, so that they tell none apart."""
        names = "blocks", "misses", "restarts", "reloads"
        return {f"stage_{name}": sum(getattr(post, name) for _, post in self._posts) for name in names}

    def alerts(self) -> list[str]:
        found = [text for _, post in self._posts for text in (post.refused_edit, post.trouble) if text]
        late = any(post.misses > _MANY_MISSES * max(post.blocks, _LEAST_BLOCKS) for _, post in self._posts)
        if late and not found:
            return ["Your stage has missed many blocks, which were heard without it. Raise its deadline_ms."]
        return found

    def fetch_memories(self) -> None:
        for _, post in self._posts:
            post.fetch_memories()

    def close(self) -> list[Entry]:
        log, self._closed = self._gathered(Post.close), True
        return log
