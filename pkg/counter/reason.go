package counter

import "mse/internal/notstored"

// ByReason counts the responses that were not stored, by the reason.
type ByReason [notstored.Count]Striped

func (*ByReason) label() (string, []string) { return "reason", notstored.Names() }
