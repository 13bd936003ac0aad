"""Random models, and random edits of them."""

from dataclasses import replace

import gridhop as gh

BOUNDS = [(-1, -1, -0.5), (1, 1, 0.5)]
COLORS = [None, None, (1, 0, 0), (0, 1, 0), (0, 0, 1)]
OPERATIONS = ["union"] * 8 + ["subtract"] * 4 + ["paint", "emboss", "engrave", "groove"]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def any_modifier(random):
    choices = [
        gh.mirror(blend=0.03),
        gh.linear_array(2, (0.15, 0.1, 0)),
        gh.noise(0.01, 0.15),
        gh.twist(120),
        gh.elongate((0.1, 0, 0)),
    ]
    return pick(random, choices)


def any_shape(random, spread=0.9, nested=False):
    size = random.uniform(0.07, 0.2)
    forms = [
        gh.sphere(size),
        gh.box(size * random.uniform(1, 2, 3)),
        gh.cylinder(size, 2 * size),
        gh.torus(size, size / 2),
        gh.ellipsoid(size * random.uniform(0.7, 1.4, 3)),
    ]
    shape = pick(random, forms)
    if not nested and random.random() < 0.2:
        shape = gh.group([shape, *(any_shape(random, 0.15, True) for _ in range(3))])
    rare = ["intersect"] * 2 * nested
    return replace(
        shape,
        location=random.uniform(-spread, spread, 3) * (1, 1, 0.3),
        rotation=random.uniform(0, 90, 3) * (random.random() < 0.6),
        operation=pick(random, OPERATIONS + rare),
        blend=pick(random, [0, 0, 0.02, 0.08]),
        profile=pick(random, ["smooth", "smooth", "round", "chamfer"]),
        color=pick(random, COLORS),
        modifiers=[any_modifier(random)] if random.random() < 0.08 else [],
    )


def any_model(random, material=""):
    slab = gh.box((1.2, 1.2, 0.16), material=material)
    return gh.group([slab, *(any_shape(random) for _ in range(20))])


def edited(random, group):
    children, at = list(group.children), random.integers(len(group.children))
    child = children[at]
    match pick(
        random, ["move"] * 3 + ["look", "join", "modify", "add", "remove", "mute", "reorder"]
    ):
        case _ if child.kind == "group" and child.children and random.random() < 0.6:
            children[at] = edited(random, child)
        case "move":
            children[at] = replace(child, location=child.location + random.normal(0, 0.08, 3))
        case "look":
            children[at] = replace(
                child, color=pick(random, COLORS), scaling=random.uniform(0.8, 1.2)
            )
        case "join":
            joining = {"operation": pick(random, OPERATIONS), "blend": random.uniform(0, 0.1)}
            children[at] = replace(child, **joining)
        case "modify":
            children[at] = replace(
                child, modifiers=[] if child.modifiers else [any_modifier(random)]
            )
        case "add":
            children.insert(at, any_shape(random, 0.5))
        case "remove":
            del children[at]
        case "mute":
            children[at] = replace(child, muted=not child.muted)
        case "reorder":
            children.insert(random.integers(len(children)), children.pop(at))
    return replace(group, children=children)


def dragging(steps):
    """An edit that moves one shape or group on a little, and every so many steps takes another."""
    ahead = []

    def edit(random, model):
        if not ahead:
            path, shape = [], model
            while shape.kind == "group" and (not path or random.random() < 0.7):
                path.append(random.integers(len(shape.children)))
                shape = shape.children[path[-1]]
            stride = random.normal(0, pick(random, [0.005, 0.02]), 3)
            ahead.extend((path, stride + jitter) for jitter in random.normal(0, 0.005, (steps, 3)))
        return _moved(model, *ahead.pop())

    return edit


def _moved(shape, path, offset):
    if not path:
        return replace(shape, location=shape.location + offset)
    children = list(shape.children)
    children[path[0]] = _moved(children[path[0]], path[1:], offset)
    return replace(shape, children=children)


def touched_up(random, shape):
    """A small change to one shape's numbers, as each step of a drag is."""
    if shape.kind == "group" and random.random() < 0.8:
        children, at = list(shape.children), random.integers(len(shape.children))
        children[at] = touched_up(random, children[at])
        return replace(shape, children=children)
    changes = [
        {"location": shape.location + random.normal(0, 0.03, 3)},
        {"rotation": shape.rotation + random.normal(0, 10, 3)},
        {"scaling": shape.scaling * random.uniform(0.8, 1.2, 3)},
        {"color": shape.color and random.uniform(0, 1, 3)},
    ]
    return replace(shape, **pick(random, changes))
