// SPDX-License-Identifier: MIT
// The counting loop of work.h on Go's sync.WaitGroup, with goroutines in place of processes.
//
//	go-peer 'WORKERS DURATION'
//
// It writes a struct tally (see team.c) to standard output.
package main

import (
	"fmt"
	"log"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

type tally struct {
	operations         uint64
	wall, cpu, longest int64
}

type apart [128]byte

var arena struct {
	_     apart
	stop  int32
	_     apart
	group sync.WaitGroup
	_     apart
}

// count leaves one unit in the group, so that main can check the total.
func count() (operations uint64) {
	for more := true; more; more = atomic.LoadInt32(&arena.stop) == 0 {
		arena.group.Add(1)
		arena.group.Done()
		operations++
	}
	arena.group.Add(1)
	return operations
}

func cpuTime() int64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return usage.Utime.Nano() + usage.Stime.Nano()
}

func race(workers int, duration time.Duration) (total tally) {
	counts := make(chan uint64)
	cpu, began := cpuTime(), time.Now()
	for i := 0; i < workers; i++ {
		go func() { counts <- count() }()
	}
	time.Sleep(duration)
	atomic.StoreInt32(&arena.stop, 1)
	for i := 0; i < workers; i++ {
		total.operations += <-counts
	}
	total.wall, total.cpu = int64(time.Since(began)), cpuTime()-cpu
	return total
}

func main() {
	var workers int
	var duration int64
	if _, err := fmt.Sscan(os.Args[len(os.Args)-1], &workers, &duration); err != nil {
		log.Fatal("go-peer is for wgbench to run")
	}
	total := race(workers, time.Duration(duration))

	// Too low a count panics here, and too high a count is reported as a deadlock.
	arena.group.Add(-workers)
	arena.group.Wait()
	if _, err := os.Stdout.Write((*[unsafe.Sizeof(total)]byte)(unsafe.Pointer(&total))[:]); err != nil {
		log.Fatal(err)
	}
}
