// Package handover starts the next server process, and takes the two processes through a restart.
// It owns the new process until that serves, and the connection between the two. What each of them
// does at each step is up to package node.
//
//	previous process                      next process
//	Start             ── sockets ──▶      reads its configuration, binds new addresses
//	                  ◀── prepared ──     Prepared
//	releases devices  ── released ──▶     opens the devices
//	                  ◀─── ready ────     Ready
//	Commit            ── committed ─▶     accepts connections
//
// The next process answers no client before the commit. So until then the previous process can
// kill it and carry on. The messages are lines of JSON. The two processes may be different
// versions of mse, so a field may be added, but none may change its meaning.
package handover

import (
	"time"

	"mse/internal/sockets"
)

// The next process finds the connection at descriptor channelFD, and the sockets at the following
// ones. The variable tells it so, and holds the version of the protocol.
const (
	variable  = "MSE_HANDOVER"
	version   = "1"
	channelFD = 3
)

// The next process sends a heartbeat until the commit, so that a hang can be told from a long start.
const (
	heartbeatInterval = 500 * time.Millisecond
	silenceLimit      = 10 * time.Second
)

type step string

const (
	stepSockets   step = "sockets"
	stepPrepared  step = "prepared"
	stepReleased  step = "released"
	stepReady     step = "ready"
	stepCommitted step = "committed"
	stepHeartbeat step = "heartbeat"
	stepFailed    step = "failed"
)

type message struct {
	Step    step            `json:"step"`
	Sockets []sockets.Label `json:"sockets,omitempty"`
	State   State           `json:"state,omitzero"`
	Report  Report          `json:"report,omitzero"`
	Error   string          `json:"error,omitempty"`
}

// State is what the previous process knows and no file records.
type State struct {
	Drained []string `json:"drained,omitempty"` // the IDs of backends
}

// Report is what the next process says of itself once it is ready.
type Report struct {
	Version  string          `json:"version"`
	Kept     []int           `json:"kept"` // see sockets.Set.Kept
	Warnings []string        `json:"warnings,omitempty"`
	Offline  []OfflineDevice `json:"offline,omitempty"`
}

// OfflineDevice is a book or store that the next process serves without.
type OfflineDevice struct {
	ID     string `json:"id"`
	Reason string `json:"reason"`
}
