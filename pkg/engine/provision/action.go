package provision

import "mse/pkg/engine/internal/mount"

// Verb is what happens to a device.
type Verb string

// The verbs.
const (
	Keep      Verb = "keep"
	Create    Verb = "create"
	Overwrite Verb = "overwrite"
	Grow      Verb = "grow"
	Shrink    Verb = "shrink"
	Reshape   Verb = "reshape" // a book's journals change their size
	Detach    Verb = "detach"  // a book forgets a store that left the configuration
	Remove    Verb = "delete"
)

// Action is what was done to one device, or would be in a dry run.
type Action struct {
	ID     string `json:"id"`
	Kind   string `json:"kind"` // "book" or "store"
	Path   string `json:"path"`
	Size   int64  `json:"size"`
	Verb   Verb   `json:"action"`
	Detail string `json:"detail,omitempty"`

	// Folders lists the folders that are created for the device, outermost first.
	Folders []string `json:"folders,omitempty"`
}

func newAction(target mount.Target, size int64, verb Verb) Action {
	return Action{ID: target.Name, Kind: target.Kind(), Path: target.Path, Size: size, Verb: verb}
}
