package admin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"mse/pkg/conf"
)

// LogLeveler is a Node whose log level can be changed.
type LogLeveler interface {
	SetLogLevel(slog.Level)
}

// setRequest has one setting or both.
type setRequest struct {
	MemoryTarget string `json:"memory_target,omitempty"`
	LogLevel     string `json:"log_level,omitempty"`
}

// set applies all of a request or nothing. So the memory target, which the node may refuse, goes first.
func (a api) set(request setRequest) (nothing, error) {
	if request.LogLevel == "" {
		return nothing{}, a.setMemoryTarget(request.MemoryTarget)
	}

	level, err := conf.ParseLogLevel(request.LogLevel)
	if err != nil {
		return nothing{}, Refusal(fmt.Errorf("log_level: %w", err))
	}

	leveler, canSet := a.node.(LogLeveler)
	if !canSet {
		return nothing{}, Refusal(errors.New("this server cannot change its log level"))
	}

	if request.MemoryTarget != "" {
		if err := a.setMemoryTarget(request.MemoryTarget); err != nil {
			return nothing{}, err
		}
	}

	leveler.SetLogLevel(level)

	return nothing{}, nil
}

func (a api) setMemoryTarget(text string) error {
	target, err := conf.ParseMemoryTarget(text)
	if err != nil {
		return Refusal(fmt.Errorf("memory_target: %w", err))
	}

	return a.node.SetMemoryTarget(target)
}

// SetMemoryTarget changes the bound on the server's memory.
func (c *Client) SetMemoryTarget(ctx context.Context, target conf.MemoryTarget) error {
	return c.command(ctx, setPath, setRequest{MemoryTarget: target.String()})
}

// SetLogLevel changes the lowest level of message that the server logs.
func (c *Client) SetLogLevel(ctx context.Context, level slog.Level) error {
	return c.command(ctx, setPath, setRequest{LogLevel: level.String()})
}
