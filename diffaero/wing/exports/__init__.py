"""One design of a wing for other programs: Nastran decks and VTK meshes."""
