"""From a shape and its settings to a `Mesh`: at once, in short steps, or edit after edit."""
