package admin

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const restartPath = "/v1/restart"

// defaultRestartTimeout is for a request that names no timeout.
const defaultRestartTimeout = 2 * time.Minute

// Restarter is a Node that can start its binary anew and hand over to it.
type Restarter interface {
	// Restart returns once the new process serves. After an error the old process serves on. The new
	// process is given up after the timeout.
	Restart(timeout time.Duration) (RestartResult, error)
}

// RestartResult describes the process that has taken over.
type RestartResult struct {
	PID          int      `json:"pid"`
	PreviousPID  int      `json:"previous_pid"`
	Version      string   `json:"version"`
	PauseSeconds float64  `json:"pause"` // how long requests had to wait
	Warnings     []string `json:"warnings,omitempty"`
}

type restartRequest struct {
	TimeoutSeconds float64 `json:"timeout,omitempty"`
}

func onRestart(node Restarter) func(restartRequest) (RestartResult, error) {
	const longest = 24 * time.Hour

	return func(request restartRequest) (RestartResult, error) {
		switch seconds := request.TimeoutSeconds; {
		case seconds < 0:
			return RestartResult{}, Refusal(errors.New("the timeout cannot be negative"))
		case seconds == 0:
			return node.Restart(defaultRestartTimeout)
		default:
			return node.Restart(time.Duration(min(seconds, longest.Seconds()) * float64(time.Second)))
		}
	}
}

// Restart makes the server hand over to a new process, and returns once that serves. The server
// gives the new process up after the timeout. ctx should last longer, so that the server can still say why.
func (c *Client) Restart(ctx context.Context, timeout time.Duration) (RestartResult, error) {
	status, err := c.Status(ctx)
	if err != nil {
		return RestartResult{}, err
	}

	if !status.HandsOver {
		return RestartResult{}, fmt.Errorf("%s: the running server, version %s, cannot hand over; stop it and start it again", c.address, status.Version)
	}

	return post[RestartResult](ctx, c, restartPath, restartRequest{timeout.Seconds()})
}
