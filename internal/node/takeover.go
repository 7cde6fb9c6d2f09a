package node

import (
	"context"

	"mse/internal/handover"
)

// takeOver is the new process's last step of a restart. It returns once the node is to serve.
func (n *node) takeOver(ctx context.Context, state handover.State) error {
	if err := ctx.Err(); err != nil {
		return err
	}

	for _, id := range state.Drained {
		_, _ = n.proxy.SetDrained(id, true) // the backend may have left the configuration
	}

	report := handover.Report{Version: n.options.Version, Kept: n.sockets.Kept(), Warnings: n.config.Warnings}

	for _, device := range n.engine.Devices() {
		if !device.Online {
			reason := n.options.ClientHints.CompleteText(device.Reason)
			report.Offline = append(report.Offline, handover.OfflineDevice{ID: device.ID, Reason: reason})
		}
	}

	return n.options.Predecessor.Ready(report)
}

func (n *node) drainedBackends() (ids []string) {
	for _, backend := range n.proxy.Backends() {
		if backend.Drained {
			ids = append(ids, backend.ID)
		}
	}

	return ids
}
