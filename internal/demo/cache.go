package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"mse/pkg/admin"
)

const pollInterval = 20 * time.Millisecond

// cache is an "mse serve" with a temporary data folder.
type cache struct {
	ctx     context.Context
	binary  string
	origin  string
	folder  string
	address string

	process *exec.Cmd
	exited  chan struct{}
}

func newCache(ctx context.Context, binary, origin string) (*cache, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	defer listener.Close()

	folder, err := os.MkdirTemp("", "mse-demo-")

	return &cache{ctx: ctx, binary: binary, origin: origin, folder: folder, address: listener.Addr().String()}, err
}

// command prints a command line, and prepares to run it.
func (c *cache) command(args ...string) *exec.Cmd {
	fmt.Println("$ mse", strings.Join(args, " "))

	return exec.CommandContext(c.ctx, c.binary, args...)
}

func (c *cache) logFile() string {
	return filepath.Join(c.folder, "serve.log")
}

func (c *cache) output() []byte {
	output, _ := os.ReadFile(c.logFile())

	return output
}

func (c *cache) start() error {
	log, err := os.Create(c.logFile())
	if err != nil {
		return err
	}
	defer log.Close()

	process := c.command("serve", "--backend", c.origin, "--listen", c.address, "--data", c.folder, "--size", "64m")
	process.Stdout, process.Stderr = log, log

	if err := process.Start(); err != nil {
		return err
	}

	exited := make(chan struct{})
	c.process, c.exited = process, exited

	go func() {
		process.Wait()
		close(exited)
	}()

	for !c.isReady() {
		select {
		case <-exited:
			return errors.New("the cache did not start")
		case <-time.After(pollInterval):
		}
	}

	return nil
}

func (c *cache) isReady() bool {
	connection, err := net.Dial("tcp", c.address)
	if err != nil {
		return false
	}

	connection.Close()

	_, err = admin.NewClient(filepath.Join(c.folder, "admin.sock"), "").Status(c.ctx)

	return err == nil
}

func (c *cache) kill() error {
	fmt.Println("$ kill -KILL", c.process.Process.Pid)

	err := c.process.Process.Kill()
	<-c.exited

	return err
}

func (c *cache) stat() error {
	process := c.command("stat", "--data", c.folder)
	process.Stdout, process.Stderr = os.Stdout, os.Stderr

	return process.Run()
}

func (c *cache) remove() {
	if c.process != nil {
		c.process.Process.Kill()
		<-c.exited
	}

	os.RemoveAll(c.folder)
}
