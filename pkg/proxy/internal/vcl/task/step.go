package task

import (
	"math/bits"
	"strings"
)

// Steps is a set of the subroutines that the cache calls.
type Steps uint16

// The steps.
const (
	Recv Steps = 1 << iota
	Pipe
	Pass
	Hash
	Purge
	Miss
	Hit
	Deliver
	Synth
	BackendFetch
	BackendResponse
	BackendError
	Init
	Fini

	StepCount = iota
)

// The usual sets of steps.
const (
	ClientSide  = Recv | Pipe | Pass | Hash | Purge | Miss | Hit | Deliver | Synth
	BackendSide = BackendFetch | BackendResponse | BackendError
	BothSides   = ClientSide | BackendSide
	Anywhere    = BothSides | Init | Fini
)

// StepNames has the name of each step's subroutine, in the order of the constants.
var StepNames = [StepCount]string{
	"vcl_recv", "vcl_pipe", "vcl_pass", "vcl_hash", "vcl_purge", "vcl_miss", "vcl_hit", "vcl_deliver", "vcl_synth",
	"vcl_backend_fetch", "vcl_backend_response", "vcl_backend_error", "vcl_init", "vcl_fini",
}

// Index returns the place of a single step in StepNames.
func (s Steps) Index() int {
	return bits.TrailingZeros16(uint16(s))
}

// String lists the steps, with a short name for each whole side.
func (s Steps) String() string {
	if s == Anywhere {
		return "any subroutine"
	}

	var names []string

	if s&ClientSide == ClientSide {
		names, s = append(names, "the client side"), s&^ClientSide
	}

	if s&BackendSide == BackendSide {
		names, s = append(names, "the backend side"), s&^BackendSide
	}

	for ; s != 0; s &= s - 1 {
		names = append(names, StepNames[s.Index()])
	}

	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}

	return strings.Join(names, "")
}

// Action is how a statement ends: by going on to the next, or by a return.
type Action uint8

// The actions. Each return that leads to the step which usually follows, such as return (hash) or return (deliver), is Proceed.
const (
	Continue Action = iota
	Leave           // a plain return, which goes on after the call
	Proceed
	ReturnPass
	ReturnPipe
	ReturnPurge
	ReturnSynth
	ReturnRestart
	ReturnRetry
	ReturnError
	ReturnAbandon
	ReturnFail
)
