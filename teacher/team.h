// Threads that share one list of tasks after another.
#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace etn::teacher {

// The caller works too, and waits only for tasks that were begun. So on a busy machine, a thread
// that gets no core holds up nothing.
class Team {
 public:
  explicit Team(int size) {
    others_.reserve(size - 1);
    try {
      while (static_cast<int>(others_.size()) < size - 1) others_.emplace_back([this] { serve(); });
    } catch (const std::system_error&) {
      return;  // fewer threads do the same work
    }
  }

  ~Team() {
    {
      const std::lock_guard lock(mutex_);
      is_over_ = true;
    }
    changed_.notify_all();
    for (std::thread& other : others_) other.join();
  }

  int size() const { return static_cast<int>(others_.size()) + 1; }

  // Calls work(0) to work(count - 1), and throws what one of them threw.
  void share(int count, const std::function<void(int)>& work) {
    std::unique_lock lock(mutex_);
    work_ = &work, count_ = count, begun_ = done_ = 0;
    changed_.notify_all();
    take_tasks(lock);
    changed_.wait(lock, [&] { return done_ == count_; });
    if (error_) std::rethrow_exception(error_);
  }

 private:
  void serve() {
    std::unique_lock lock(mutex_);
    while (!is_over_) {
      take_tasks(lock);
      changed_.wait(lock, [&] { return is_over_ || begun_ < count_; });
    }
  }

  void take_tasks(std::unique_lock<std::mutex>& lock) {
    while (begun_ < count_) {
      const int task = begun_++;
      std::exception_ptr error;
      lock.unlock();
      try {
        (*work_)(task);
      } catch (...) {
        error = std::current_exception();
      }
      lock.lock();
      if (error) error_ = error;
      if (++done_ == count_) changed_.notify_all();
    }
  }

  std::mutex mutex_;  // guards all but the threads
  std::condition_variable changed_;
  const std::function<void(int)>* work_ = nullptr;
  int count_ = 0, begun_ = 0, done_ = 0;
  bool is_over_ = false;
  std::exception_ptr error_;
  std::vector<std::thread> others_;
};

}  // namespace etn::teacher
