package handover

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"mse/internal/sockets"
)

var errAbandoned = errors.New("the previous process has given up the restart")

// Predecessor is the previous process, as the next one sees it.
type Predecessor struct {
	Sockets *sockets.Set

	channel net.Conn
	input   *json.Decoder

	sending sync.Mutex
}

// Join returns the process that has started this one for a restart, or nil if there is none.
func Join() (*Predecessor, error) {
	spoken, isRestart := os.LookupEnv(variable)
	if !isRestart {
		return nil, nil
	}

	os.Unsetenv(variable)

	channel, err := sockets.ConnOf(os.NewFile(channelFD, "handover"))
	if err != nil {
		return nil, fmt.Errorf("$%s is set, but no server is handing over: %w", variable, err)
	}

	p := &Predecessor{channel: channel, input: json.NewDecoder(channel)}

	if spoken != version {
		err = fmt.Errorf("this binary does not know version %s of the handover; stop the server and start it again", spoken)
	} else {
		err = p.inherit()
	}

	if err != nil {
		p.Fail(err.Error())

		return nil, err
	}

	go p.beat()

	return p, nil
}

func (p *Predecessor) inherit() error {
	first, err := p.await(context.Background(), stepSockets)
	if err != nil {
		return err
	}

	bequest := sockets.Bequest{Labels: first.Sockets}
	for place := range sockets.RelayFiles + len(first.Sockets) {
		bequest.Files = append(bequest.Files, os.NewFile(uintptr(channelFD+1+place), "socket"))
	}

	p.Sockets, err = sockets.Inherit(bequest)

	return err
}

// beat runs until the channel is closed.
func (p *Predecessor) beat() {
	for p.send(message{Step: stepHeartbeat}) == nil {
		time.Sleep(heartbeatInterval)
	}
}

// Prepared says that all is done that needs no device. It returns once the devices have been released.
func (p *Predecessor) Prepared(ctx context.Context) (State, error) {
	released, err := p.exchange(ctx, message{Step: stepPrepared}, stepReleased)

	return released.State, err
}

// Ready says that this process can serve. It returns once this process is to do so.
func (p *Predecessor) Ready(report Report) error {
	// The commit may be on its way, so a signal must not end the wait.
	_, err := p.exchange(context.Background(), message{Step: stepReady, Report: report}, stepCommitted)
	if err == nil {
		p.channel.Close()
	}

	return err
}

// Fail says why this process cannot serve. It must have let go of the devices. After the commit it does nothing.
func (p *Predecessor) Fail(reason string) {
	_ = p.send(message{Step: stepFailed, Error: reason}) // the previous process also sees this one end

	p.channel.Close()
}

func (p *Predecessor) exchange(ctx context.Context, sent message, answer step) (message, error) {
	if p.send(sent) != nil {
		return message{}, errAbandoned
	}

	return p.await(ctx, answer)
}

func (p *Predecessor) send(sent message) error {
	p.sending.Lock()
	defer p.sending.Unlock()

	return json.NewEncoder(p.channel).Encode(sent)
}

func (p *Predecessor) await(ctx context.Context, wanted step) (received message, err error) {
	defer context.AfterFunc(ctx, func() { _ = p.channel.SetReadDeadline(time.Now()) })()

	switch err := p.input.Decode(&received); {
	case ctx.Err() != nil:
		return received, ctx.Err()
	case err != nil || received.Step != wanted:
		return received, errAbandoned
	}

	return received, nil
}
