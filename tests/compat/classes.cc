/* SPDX-License-Identifier: MIT */
/* The classes of <waitgroup.hpp>, across real processes. classes.sh runs each test by its name. */
#include <waitgroup.hpp>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <poll.h>
#include <pthread.h>
#include <shared_mutex>
#include <stdexcept>
#include <sys/mman.h>
#include <sys/wait.h>
#include <type_traits>
#include <unistd.h>

using namespace std::chrono_literals;

#define EXPECT(truth) expect(truth, #truth, __LINE__)

namespace
{

template <class... Types>
constexpr bool move_only = ((std::is_nothrow_move_constructible_v<Types> &&
                             std::is_move_assignable_v<Types> &&
                             !std::is_copy_constructible_v<Types> &&
                             !std::is_copy_assignable_v<Types>)&&...);
static_assert(move_only<wg::group, wg::task, wg::mutex, wg::semaphore, wg::condition, wg::locks,
                        wg::waitset>);

struct shared_data {
	wg_cond changed;
	int value;
} * data;

void expect(bool truth, const char *text, int line)
{
	if (!truth) {
		std::fprintf(stderr, "line %d: %s is false\n", line, text);
		std::_Exit(1);
	}
}

template <class Call> int error_of(Call call)
{
	try {
		call();
	} catch (const std::system_error &error) {
		return error.code().value();
	}
	return 0;
}

template <class Work> pid_t start(Work work)
{
	const pid_t pid = fork();

	if (pid == 0) {
		work();
		std::_Exit(0);
	}
	return pid;
}

int reap(pid_t pid)
{
	int status = 0;

	EXPECT(waitpid(pid, &status, 0) == pid);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

template <class Work> void die_after(Work work)
{
	EXPECT(reap(start([&] {
		       work();
		       std::raise(SIGKILL);
	       })) == 128 + SIGKILL);
}

bool is_free(const wg::mutex &mutex)
{
	const pid_t pid = start([&] {
		const bool taken = wg_mutex_timedlock(mutex.native_handle(), 0, 0) >= 0;

		std::_Exit(!taken || wg_mutex_unlock(mutex.native_handle()) != 0);
	});

	return reap(pid) == 0;
}

void tasks_report_exceptions_and_deaths()
{
	wg::group group("jobs");

	EXPECT(reap(start([] {
		       const wg::task task = wg::group("jobs").join("outlives its group");
	       })) == 0);
	group.wait();
	try {
		const wg::task task = group.join("throws");

		EXPECT(task.native_handle() != nullptr);
		throw std::runtime_error("no");
	} catch (const std::runtime_error &) {
		const wg::task task = group.join("cleans up");
	}
	EXPECT(error_of([&] { group.wait(); }) == ECANCELED);

	const wg::status taken = group.take_failures();

	EXPECT(taken->failed == 1 && taken->failures[0]->label == std::string("throws"));

	const auto [pid, task] = group.fork("killed");

	if (task)
		std::raise(SIGKILL);
	EXPECT(error_of([&] { group.wait(); }) == EOWNERDEAD);
	EXPECT(wg::stat("jobs")->failures[0]->pid == pid && reap(pid) == 128 + SIGKILL);
}

void groups_time_out_and_cancel()
{
	wg::group group(wg::anonymous, 1);

	EXPECT(!group.wait_for(1ms) && !group.wait_for(-1h) && !group.wait_for(0.001s));
	EXPECT(!group.wait_until(std::chrono::system_clock::now()));

	const pid_t pid = start([&] { group.done(); });

	EXPECT(group.wait_for(std::chrono::hours::max()) && reap(pid) == 0);
	EXPECT(group.wait_until(std::chrono::steady_clock::time_point::max()));
	group.set_limit(1);

	wg::task first = group.join();
	wg::task moved = std::move(first);

	EXPECT(group.count() == 1 && !group.try_join_for(1ms));
	moved.leave();
	group.cancel("enough");
	EXPECT(group.canceled() && error_of([&] { (void)group.join(); }) == ECANCELED);
	group.clear();
	EXPECT(error_of([&] { group.done(); }) == ERANGE);
	EXPECT(error_of([] { wg::group(wg::location("missing", 0)); }) == ENOENT);
	EXPECT(error_of([] { wg::group(std::string("a\0b", 3)); }) == EINVAL);
}

void mutex_works_with_the_standard_guards()
{
	wg::mutex one("one");
	wg::mutex two(wg::anonymous);
	const auto count = [&] {
		for (int i = 0; i < 5000; i++) {
			const std::scoped_lock both(one, two);

			data->value++;
		}
	};
	const pid_t pid = start(count);

	count();
	EXPECT(reap(pid) == 0 && data->value == 10000);

	const std::shared_lock reading(one);

	EXPECT(reap(start([&] {
		       EXPECT(std::shared_lock(one, 1s).owns_lock());
		       EXPECT(!std::unique_lock(one, 1ms).owns_lock());
	       })) == 0);
}

void writers_death_never_passes_silently()
{
	wg::mutex mutex("books");

	die_after([&] { mutex.lock(); });
	EXPECT(error_of([&] { mutex.lock(); }) == EOWNERDEAD);
	EXPECT(error_of([&] { (void)mutex.try_lock(); }) == EOWNERDEAD);
	EXPECT(error_of([&] { mutex.lock_shared(); }) == EOWNERDEAD);
	EXPECT(is_free(mutex));

	mutex.set_repair([] { throw std::system_error(EIO, std::generic_category()); });
	EXPECT(error_of([&] { mutex.lock(); }) == EIO && is_free(mutex));

	mutex.set_repair([&] { data->value += !is_free(mutex); });
	for (int i = 0; i < 2; i++) {
		const std::shared_lock reading(mutex);

		EXPECT(data->value == 1);
	}
	die_after([&] { mutex.lock(); });

	const std::unique_lock writing(mutex);

	EXPECT(data->value == 2);
}

void condition_keeps_its_lock_truthful()
{
	wg::mutex mutex("queue");
	wg::condition changed(data->changed);
	std::unique_lock lock(mutex);
	const auto is_set = [] { return data->value != 0; };

	EXPECT(!changed.wait_for(lock, 1ms, is_set) && !lock.owns_lock() && is_free(mutex));
	EXPECT(error_of([&] { changed.wait(lock, is_set); }) == EPERM);
	lock.lock();
	EXPECT(error_of([&] {
		       changed.wait(lock, []() -> bool {
			       throw std::system_error(EIO, std::generic_category());
		       });
	       }) == EIO);
	EXPECT(lock.owns_lock() && !is_free(mutex));

	pid_t pid = start([&] {
		const std::scoped_lock guard(mutex);

		data->value = 1;
		changed.notify_one();
	});

	changed.wait(lock, is_set);
	EXPECT(lock.owns_lock() && reap(pid) == 0);

	data->value = 0;
	pid = start([&] {
		mutex.lock();
		changed.notify_all();
		std::raise(SIGKILL);
	});
	EXPECT(error_of([&] { changed.wait(lock, is_set); }) == EOWNERDEAD);
	EXPECT(!lock.owns_lock() && reap(pid) == 128 + SIGKILL);
	mutex.set_repair([] { data->value = 1; });
	lock.lock();
	changed.wait(lock, is_set);
}

void permits_come_back()
{
	wg::semaphore slots("slots", 1);

	die_after([&] { slots.acquire(); });
	EXPECT(slots.try_acquire_for(10s) && !slots.try_acquire());
	slots.release();
	EXPECT(error_of([&] { slots.release(); }) == EPERM);
	slots.wait();
	EXPECT(!slots.wait_for(1ms));
	EXPECT(reap(start([&] { slots.post(); })) == 0 && slots.wait_for(0s));
	wg::unlink("slots");
}

void table_repairs_the_record_that_needs_it()
{
	wg::locks table("records", 100, [](std::uint32_t index) { data->value += int(index); });
	auto first = table[7];
	auto second = table[8];

	EXPECT(table.size() == 100 && error_of([&] { table.lock(100); }) == ERANGE);
	die_after([&] { table.lock(7); });
	EXPECT(error_of([] { wg::locks("records", 1).lock(7); }) == EOWNERDEAD);

	const std::scoped_lock both(first, second);

	EXPECT(data->value == 7);
	EXPECT(reap(start([&] { EXPECT(!first.try_lock_for(1ms) && table[9].try_lock()); })) == 0);
}

void tables_own_references_can_be_guarded_and_never_change()
{
	wg::locks table(wg::anonymous, 1000);
	wg::locks::reference copy = table[2];

	std::swap(table[5], table[2]);
	copy = table[999];

	const std::scoped_lock lock(table[5], table[999]);

	EXPECT(reap(start([&] {
		       EXPECT(!table.try_lock_for(5, 0s) && !copy.try_lock() &&
		              table[2].try_lock());
	       })) == 0);
	std::unique_lock(table[7]).release()->abandon();
	EXPECT(error_of([&] { table.lock(7); }) == EOWNERDEAD);
	EXPECT(error_of([&] { table[1000].lock(); }) == ERANGE);
	EXPECT(error_of([&] { table[UINT32_MAX].lock(); }) == ERANGE);
}

template <class Work> void in_thread(Work work)
{
	pthread_t thread;
	const auto call = [](void *argument) -> void * {
		(*static_cast<Work *>(argument))();
		return nullptr;
	};

	EXPECT(pthread_create(&thread, nullptr, call, &work) == 0);
	EXPECT(pthread_join(thread, nullptr) == 0);
}

void run_succeeds_only_if_the_function_returns()
{
	wg::group group(wg::anonymous);
	int answer = 0;

	EXPECT(group.run("value", [] { return 42; }) == 42);
	EXPECT(&group.run("reference", [&]() -> int & { return answer; }) == &answer);
	group.run("barrier", [](wg::task &task) { task.arrive(); });
	EXPECT(group.wait_for(0s));

	EXPECT(error_of([&] { group.run("throws", [] { wg::unlink("missing"); }); }) == ENOENT);
	in_thread([&] { group.run("exits", [] { pthread_exit(nullptr); }); });
	in_thread([&] {
		group.run("canceled", [] {
			pthread_cancel(pthread_self());
			pthread_testcancel();
		});
	});
	EXPECT(group.status()->failed == 3 && group.count() == 0);
	EXPECT(group.wait_for_cancel(0s, WG_FAIL_FAST) && !group.wait_for_cancel(1ms));
	EXPECT(error_of([&] {
		       group.run(
			       "late", [] {}, WG_FAIL_FAST);
	       }) == ECANCELED);
}

void waitset_grants_repairs_and_withdraws()
{
	wg::mutex mutex(wg::anonymous, [] { data->value++; });
	wg::semaphore budget(wg::anonymous, 5);
	wg::group group(wg::anonymous, 1);
	wg::waitset set;

	mutex.attach();
	mutex.lock();
	budget.acquire_many(4);
	set.lock(mutex, &mutex);
	set.acquire(budget, 2, &budget);
	set.add(group, &group);
	EXPECT(!set.try_next_for(1ms) && !budget.try_acquire_many(2));
	EXPECT(set.withdraw(&budget) && !set.withdraw(&budget) && set.remove(group));
	mutex.abandon();

	pollfd ready = {set.descriptor(), POLLIN, 0};

	EXPECT(poll(&ready, 1, -1) == 1);

	const wg::waitset::report report = set.next();

	EXPECT(report.cookie == &mutex && report.result == WG_OWNER_DIED);
	wg::waitset::finish_lock(mutex, report.result);
	EXPECT(data->value == 1);
	budget.release_many(4);
	EXPECT(budget.try_acquire_many_for(5, 0s));

	const std::string path = "/dev/fd/" + std::to_string(mutex.export_descriptor());

	EXPECT(!wg::mutex({path, WG_PATH}).try_lock());
	mutex.unlock();
}

} // namespace

/* NOLINTNEXTLINE(bugprone-exception-escape): one that escapes fails the test */
int main(int argc, char **argv)
{
#define TEST(name)          \
	{                   \
#name, name \
	}
	const std::map<std::string, void (*)()> tests = {
		TEST(tasks_report_exceptions_and_deaths),
		TEST(groups_time_out_and_cancel),
		TEST(mutex_works_with_the_standard_guards),
		TEST(writers_death_never_passes_silently),
		TEST(condition_keeps_its_lock_truthful),
		TEST(permits_come_back),
		TEST(table_repairs_the_record_that_needs_it),
		TEST(tables_own_references_can_be_guarded_and_never_change),
		TEST(run_succeeds_only_if_the_function_returns),
		TEST(waitset_grants_repairs_and_withdraws),
	};

	data = static_cast<shared_data *>(mmap(nullptr, sizeof(*data), PROT_READ | PROT_WRITE,
	                                       MAP_SHARED | MAP_ANONYMOUS, -1, 0));
	alarm(120);
	if (argc == 2)
		tests.at(argv[1])();
	else
		for (const auto &test : tests)
			std::puts(test.first.c_str());
	return 0;
}
